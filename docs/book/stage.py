"""Lay the notebooks and the manual out as the pages of a book.

Links in the sources are relative to the repository, so that they work in JupyterLab and in a
code browser. Here they are rewritten for the layout of the site.
"""

import os
import re
import shutil
from functools import partial
from pathlib import Path

from . import ROOT, notebooks
from .contents import CONTENTS, FRONT, Part, all_pages, read_parts
from .reference import write_reference


def place(path: Path) -> Path:
    """Return where a file of the repository goes, relative to the top of the site."""
    if path == ROOT / "README.md":
        return place(FRONT)
    folder, *rest = path.relative_to(ROOT).parts
    return Path({"nbs": ".", "docs": "manual"}.get(folder, f"files/{folder}"), *rest)


def _relink(source: Path, origin: Path, here: Path, text: str) -> str:
    """Rewrite the links of a text from `origin` for a page at `here`, and copy what they need."""

    def replace(match: re.Match[str]) -> str:
        target = (origin.parent / match[1]).resolve()
        if not target.is_file():
            raise FileNotFoundError(f"{origin} links to {match[1]}, which is not a file.")
        if not (copy := source / place(target)).exists() and target.suffix not in (".ipynb", ".md"):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(target, copy)
        return f"]({Path(os.path.relpath(place(target), here.parent)).as_posix()}"

    pieces = re.split(r"(```.*?```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$)", text, flags=re.S)
    pieces[::2] = [re.sub(r"\]\(([\w./-]+)(?=[#)])", replace, piece) for piece in pieces[::2]]
    return "".join(pieces)


def _summary(page: Path) -> str:
    """Return a notebook's one-line summary, or the headings of a page of the manual."""
    if page.suffix == ".md":
        return " \N{MIDDLE DOT} ".join(re.findall(r"^## (.*)", page.read_text("utf-8"), re.M))
    return " ".join(re.findall(r"^> (.*)", notebooks.read(page).cells[0].source, re.M)[:1])


def _toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    return "\n".join(["```{toctree}", *options, *entries, "```"])


def _part_page(part: Part, source: Path) -> str:
    here = Path(f"{part.name}.md")
    text = [f"# {part.title}", _relink(source, CONTENTS, here, part.introduction)]
    for chapter, pages in part.chapters.items():
        summaries = [_relink(source, page, here, _summary(page)) for page in pages]
        items = [
            f"- [](/{place(page).as_posix()})" + f"\\\n  {summary}" * bool(summary)
            for page, summary in zip(pages, summaries, strict=True)
        ]
        text += [f"## {chapter}", "{.pages}\n" + "\n".join(items)]
    text.append(_toctree([place(page).with_suffix("").as_posix() for page in part.pages]))
    return "\n\n".join(text) + "\n"


def _front_page(source: Path, parts: list[Part], text: str) -> str:
    """Add the book's table of contents to the cell that holds the title."""
    entries = [*(part.name for part in parts), "reference/index", "All pages <manual/contents>"]
    return _relink(source, FRONT, place(FRONT), text) + f"\n\n{_toctree(entries)}" * (
        text[:2] == "# "
    )


def stage(source: Path, site: Path) -> None:
    """Write Sphinx's sources to `source`, and the notebooks for download to `site`."""
    parts = read_parts(pages := all_pages())
    for page in [FRONT, CONTENTS, *pages]:
        target, relink = source / place(page), partial(_relink, source, page, place(page))
        target.parent.mkdir(parents=True, exist_ok=True)
        if page.suffix == ".md":
            target.write_text(relink(page.read_text(encoding="utf-8")), encoding="utf-8")
            continue
        notebooks.write_page(
            page, target, partial(_front_page, source, parts) if page == FRONT else relink
        )
        (download := site / "notebooks" / place(page)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(page, download)
    for part in parts:
        (source / f"{part.name}.md").write_text(_part_page(part, source), encoding="utf-8")
    write_reference(source / "reference")
