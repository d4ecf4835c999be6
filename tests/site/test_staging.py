"""How sources become pages. These tests need neither a browser nor a built site."""

import ast
from pathlib import Path

import pytest
from book import ROOT
from book.contents import all_pages, read_parts
from book.stage import _relink
from book.widgets import needed


def test_the_contents_list_each_page_once():
    assert sorted(page for part in read_parts(all_pages()) for page in part.pages) == all_pages()


def test_a_page_that_the_contents_lack_joins_its_part():
    new = {
        ROOT / "nbs/phasetype/new.ipynb": "Lifetimes",
        ROOT / "nbs/phasetype/models/new.ipynb": "Lifetimes",
        ROOT / "nbs/mixture/hidden/new.ipynb": "Mixtures",
        ROOT / "nbs/tutorials/new.ipynb": "Tutorials",
        ROOT / "docs/new.md": "Manual",
        ROOT / "nbs/queues/models/new.ipynb": "Queues",
        ROOT / "nbs/queues/new.ipynb": "Queues",
    }
    parts = read_parts([*all_pages(), *new])
    assert {page: part.title for part in parts for page in part.pages if page in new} == new


def test_links_are_rewritten_outside_code_and_a_dead_one_stops_the_build(tmp_path):
    origin, here = ROOT / "nbs/data/tables/new.ipynb", Path("data/tables/new.ipynb")
    text = "[a](../../../docs/data.md#x), [`b`](../../index.ipynb), `f[0](x)` and $[a](b)$"
    assert _relink(tmp_path, origin, here, text) == text.replace("../../docs", "../manual")
    with pytest.raises(FileNotFoundError, match="links to gone"):
        _relink(tmp_path, origin, here, "[a](gone.ipynb)")


def test_only_what_a_widget_depends_on_is_run():
    cells = [
        "import mjplit as mj\nimport time",
        "rng = make(0)\nskipped = rng.random()\nh = draw(rng)",
        "slow = time.sleep(9)\nmj.plot(h)",
        "def fitted():\n    return mj.fit_mixture(h, **options)\noptions = {}\noptions['tol'] = 1",
        "fit = fitted()\nmj.explore(fit)",
        "h = None",
    ]
    kept = [
        ast.unparse(statement).splitlines()[0] for _, statement in needed([*map(ast.parse, cells)])
    ]
    assert kept == [
        *("import mjplit as mj", "rng = make(0)", "skipped = rng.random()", "h = draw(rng)"),
        *(
            "def fitted():",
            "options = {}",
            "options['tol'] = 1",
            "fit = fitted()",
            "mj.explore(fit)",
        ),
    ]
