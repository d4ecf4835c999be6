"""Every notebook runs, and is fit to be committed."""

import json
import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from notebook_runner import run_notebook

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
    passed, output = run_notebook(path, environment)
    assert passed, output


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("assert 1 + 1 == 3, 'sums differ'", "sums differ"),
        ("import matplotlib.pyplot as plt\nplt.title('$x^$');", "ParseSyntaxException"),
    ],
)
def test_a_failing_cell_fails_the_notebook(tmp_path, code, message):
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), tmp_path / "wrong.ipynb")
    passed, output = run_notebook(tmp_path / "wrong.ipynb", {})
    assert not passed and message in output


@pytest.mark.skipif(sys.platform == "win32", reason="it has no fork server")
def test_a_notebook_starts_with_the_libraries_loaded(tmp_path):
    code = "import sys\nassert 'notebook_server' in sys.modules"
    nbformat.write(new_notebook(cells=[new_code_cell(code)]), tmp_path / "warm.ipynb")
    passed, output = run_notebook(tmp_path / "warm.ipynb", {})
    assert passed, output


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
