"""The reading order, from docs/contents.md, with any page that it lacks added to its part."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from . import ROOT

CONTENTS, FRONT = ROOT / "docs/contents.md", ROOT / "nbs/index.ipynb"


@dataclass
class Part:
    """A part of the book: some sentences, and chapters that each list their pages."""

    title: str
    introduction: str
    chapters: dict[str, list[Path]] = field(default_factory=dict)

    @property
    def pages(self) -> list[Path]:
        return [page for pages in self.chapters.values() for page in pages]

    @property
    def name(self) -> str:
        return re.sub(r"\W+", "-", self.title.lower())


def all_pages() -> list[Path]:
    """Return every notebook and manual page, apart from the front page and the contents."""
    found = [*ROOT.glob("nbs/**/*.ipynb"), *ROOT.glob("docs/*.md")]
    return sorted(p for p in found if p not in (CONTENTS, FRONT) and p.parent.name[0] != ".")


def _listed() -> list[Part]:
    parts = []
    for section in CONTENTS.read_text(encoding="utf-8").split("\n## ")[1:]:
        head, *items = section.split("\n- ")
        title, _, introduction = head.partition("\n")
        parts.append(Part(title, introduction.strip()))
        for item in items:
            chapter, _, links = item.removeprefix("**").partition(":**")
            targets = re.findall(r"\]\((.+?)\)", links)
            parts[-1].chapters[chapter] = [(CONTENTS.parent / link).resolve() for link in targets]
    return parts


def _home(page: Path, parts: list[Part]) -> Part | None:
    """Return the part with most pages of the page's folder, or of the nearest folder above it."""
    for folder in page.parents:
        counts = [sum(other.is_relative_to(folder) for other in part.pages) for part in parts]
        if any(counts):
            return parts[counts.index(max(counts))]
        if folder.parent == ROOT / "nbs":
            break
    return None


def read_parts(pages: list[Path]) -> list[Part]:
    """Return the parts. A page that none lists joins its neighbours, or begins a new part."""
    parts = _listed()
    listed = {page for part in parts for page in part.pages}
    for page in (page for page in pages if page not in listed):
        home = _home(page, parts)
        if home is None:
            home = Part(page.relative_to(ROOT / "nbs").parts[0].capitalize(), "")
            parts.insert(-1, home)
        home.chapters.setdefault("More", []).append(page)
    return parts
