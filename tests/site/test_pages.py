"""The built site is whole: every page, name and link is there, and nothing hidden is."""

import inspect
import json
import re
from functools import cache
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

from book.contents import FRONT, all_pages
from book.notebooks import read
from book.reference import public_objects
from book.stage import place


class Page(HTMLParser):
    """The anchors, links and text of a page."""

    def __init__(self, html):
        super().__init__()
        self.anchors, self.links, self.pieces = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.anchors.add(given.get("id"))
        self.links += [given[name] for name in ("href", "src") if name in given and tag != "use"]

    def handle_data(self, data):
        self.pieces.append(data)


@cache
def parsed(path):
    return Page(path.read_text(encoding="utf-8"))


def built(site, source):
    return site / place(source).with_suffix(".html")


def notebooks():
    return [path for path in [FRONT, *all_pages()] if path.suffix == ".ipynb"]


def test_every_page_is_in_the_sidebar(site):
    listed = {(site / link).resolve() for link in parsed(site / "index.html").links}
    assert [page for page in all_pages() if built(site, page) not in listed] == []


def test_every_link_and_anchor_resolves_within_the_site(site):
    broken, checked = [], 0
    for path in site.rglob("*.html"):
        for link in set(parsed(path).links):
            parts = urlsplit(link)
            if parts.scheme:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            checked += 1
            if not (target.is_relative_to(site) and target.is_file()) or (
                parts.fragment and unquote(parts.fragment) not in parsed(target).anchors
            ):
                broken.append(f"{path.relative_to(site)}: {link}")
    assert checked and broken == []


def test_hidden_cells_and_directives_stay_hidden(site):
    hidden = 0
    for path in notebooks():
        text = "".join(parsed(built(site, path)).pieces)
        assert not re.search(r"^#\| *\w", text, re.M), path
        for cell in read(path).cells:
            if cell.cell_type == "code" and (code := re.sub(r"#\|.*\n?", "", cell.source).strip()):
                hides = cell.source.startswith("#| hide")
                assert (code in text) != hides, f"{path}: {code[:200]}"
                hidden += hides
    assert hidden


def test_each_page_offers_its_notebook_as_committed(site):
    for path in notebooks():
        (link,) = [link for link in parsed(built(site, path)).links if link.endswith(".ipynb")]
        assert (built(site, path).parent / link).read_bytes() == path.read_bytes()


def test_the_reference_has_every_public_name_and_method(site):
    anchors = set().union(*(parsed(path).anchors for path in site.glob("reference/*.html")))
    wanted = {f"mjplit.{name}" for name in public_objects()}
    for name, value in public_objects().items():
        if inspect.isclass(value) and not issubclass(value, BaseException | tuple):
            methods = inspect.getmembers(value, lambda x: callable(x) or isinstance(x, property))
            wanted |= {f"mjplit.{name}.{method}" for method, _ in methods if method[0] != "_"}
    assert wanted - anchors == set()


def test_every_call_of_explore_became_a_widget_of_under_a_megabyte(site):
    total = 0
    for path in notebooks():
        ends = [c.source.splitlines()[-1] for c in read(path).cells if c.cell_type == "code"]
        html = built(site, path).read_text(encoding="utf-8")
        states = re.findall(r'widget-state\+json">(.*?)</script>', html, re.S)
        assert len(states) == sum(bool(re.match(r"(mj\.)?explore\(", end)) for end in ends), path
        assert all(len(state) < 1e6 and json.loads(state)["state"] for state in states), path
        total += len(states)
    assert total
