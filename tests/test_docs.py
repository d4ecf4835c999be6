"""The README and the manual are true of the code."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_examples_print_what_the_page_shows(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text"))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_resolve(page):
    links = re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize(
    "term",
    [
        "continuous-time Markov chain",
        "multi-state model",
        "inhomogeneous",
        "hazard ratio",
        "competing risks",
        "left truncation",
        "interval censoring",
        "latent class",
    ],
)
def test_a_search_for_the_standard_term_finds_the_readme_and_the_manual(term):
    readme, *manual = (" ".join(page.read_text(encoding="utf-8").split()) for page in PAGES)
    assert term in readme and any(term in page for page in manual)
