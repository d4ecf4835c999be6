"""Turn a source notebook into a page: apply nbdev's directives, and put in the static widgets."""

import ast
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nbformat

from .widgets import embed_widgets

DIRECTIVE = re.compile(r"^#\|\s*(\w+).*\n?", re.M)


def read(path: Path) -> Any:
    """Return a notebook."""
    return nbformat.read(path, 4)  # type: ignore[no-untyped-call]


def _only_imports(source: str) -> bool:
    try:
        statements = ast.parse(source).body
    except SyntaxError:  # IPython's own syntax
        return False
    return all(
        isinstance(statement, ast.Import | ast.ImportFrom)
        or ast.unparse(statement).startswith("if TYPE_CHECKING")
        for statement in statements
    )


def write_page(path: Path, target: Path, relink: Callable[[str], str]) -> None:
    """Write the notebook as the site shows it. `relink` rewrites the links of a text."""
    notebook, cells = read(path), list[Any]()
    embed_widgets(notebook.cells, path)
    exports = any("#| export" in cell.source for cell in notebook.cells)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            directives = set(DIRECTIVE.findall(cell.source))
            cell.source = DIRECTIVE.sub("", cell.source)
            if "hide" in directives or not cell.source.strip():
                continue
            cell.metadata.tags = ["exported"] * bool(directives & {"export", "exporti"})
            if exports and _only_imports(cell.source):
                cell.metadata.tags = ["hide-input"]
                if cells[-1].metadata.get("tags") == cell.metadata.tags:  # fold them up together
                    cell.source = f"{cells.pop().source}\n\n{cell.source}"
        else:
            cell.source = relink(cell.source)
        cells.append(cell)
    notebook.cells = cells
    notebook.metadata.language_info = {"name": "python", "pygments_lexer": "ipython3"}
    nbformat.write(notebook, target)  # type: ignore[no-untyped-call]
