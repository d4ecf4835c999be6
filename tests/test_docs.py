"""The README and the manual are true of the code."""

import io
import re
from pathlib import Path

import pandas as pd
import pytest

import mjplit as mj

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_print_what_the_page_shows(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text"))


def test_the_three_layouts_are_the_same_histories():
    tables = [pd.read_csv(io.StringIO(text)) for text in blocks(ROOT / "docs/data.md", "csv")]
    long, spells, at_risk = (mj.read_histories(table).to_frame() for table in tables)
    assert long.equals(spells) and long.equals(at_risk)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
