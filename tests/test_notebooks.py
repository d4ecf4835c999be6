"""Every notebook runs, and is fit to be committed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

NBS = Path(__file__).resolve().parent.parent / "nbs"
NOTEBOOKS = sorted(p for p in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: str(p.relative_to(NBS)))


def cells(path, kind):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


@each_notebook
def test_notebook_runs(path):
    environment = dict(os.environ)
    if environment.get("MJPLIT_DATA"):  # a notebook runs in its own folder
        environment["MJPLIT_DATA"] = str(Path(environment["MJPLIT_DATA"]).resolve())
    elif any("datasets.icu()" in "".join(cell["source"]) for cell in cells(path, "code")):
        pytest.skip("it would download the ICU data: set MJPLIT_DATA to a folder that has them")
    command = [Path(sys.executable).with_name("nbdev-test"), path, "--cell-timeout", "0"]
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 0 and "Success." in result.stdout, result.stdout + result.stderr


@each_notebook
def test_notebook_is_small_and_stored_with_clean_outputs(path):
    outputs = [output for cell in cells(path, "code") for output in cell["outputs"]]
    assert path.stat().st_size < 350_000
    assert not [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"]
    assert not [o for o in outputs if any("widget" in mime for mime in o.get("data", {}))]
    assert "widgets" not in json.loads(path.read_text(encoding="utf-8"))["metadata"]


@each_notebook
def test_notebook_exports_the_module_of_its_name(path):
    source = "\n".join("".join(cell["source"]) for cell in cells(path, "code"))
    name = ".".join(path.relative_to(NBS).with_suffix("").parts)
    assert re.findall(r"#\| default_exp (\S+)", source) == [name] * ("#| export" in source)


@each_notebook
def test_links_resolve(path):
    text = "\n".join("".join(cell["source"]) for cell in cells(path, "markdown"))
    links = re.findall(r"\]\(([\w./-]+\.(?:ipynb|md|png))[#)]", text)
    assert [link for link in links if not (path.parent / link).exists()] == []
