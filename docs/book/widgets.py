"""Run just enough of a notebook to draw its widgets, and embed them without a kernel."""

import ast
import contextlib
import io
import json
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from ipywidgets.embed import dependency_state, embed_data, escape_script
from nbformat.v4 import new_output

MIME = "application/vnd.jupyter.widget"


def _parse(cell: Any) -> ast.Module:
    if cell.cell_type == "code":
        with contextlib.suppress(SyntaxError):  # IPython's own syntax
            return ast.parse(cell.source)
    return ast.Module([], [])


def widget_call(tree: ast.Module) -> ast.Call | None:
    """Return the call `explore(...)`, if a cell ends with one."""
    last = tree.body[-1] if tree.body else None
    if isinstance(last, ast.Expr) and isinstance(last.value, ast.Call):
        return (
            last.value if re.fullmatch(r"(\w+\.)?explore", ast.unparse(last.value.func)) else None
        )
    return None


def _used(node: ast.AST) -> set[str]:
    return {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}


def _bound(node: ast.AST) -> set[str]:
    """Return the names that a statement assigns, imports or defines, or assigns into."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.alias):
        return {node.asname or node.name.partition(".")[0]}
    if isinstance(getattr(node, "ctx", None), ast.Store):
        return _used(node)
    if isinstance(node, ast.comprehension):
        return set()
    return set().union(*map(_bound, ast.iter_child_nodes(node)))


def _changed(statement: ast.stmt) -> set[str]:
    """Return what a statement binds, the containers it fills and the generators it draws on."""
    text = ast.unparse(statement)
    filled = re.findall(r"(\w+)\.(?:append|extend|insert|update|add|pop|sort|setdefault)\(", text)
    generators = {name for name in _used(statement) if "rng" in name}
    return _bound(statement) | set(filled) - {"np"} | generators


def needed(trees: list[ast.Module]) -> list[tuple[int, ast.stmt]]:
    """Return the statements on which the widgets depend, in order, each with its cell."""
    statements = [(k, statement) for k, tree in enumerate(trees) for statement in tree.body]
    shows = [
        i for i, (k, s) in enumerate(statements) if s is trees[k].body[-1] and widget_call(trees[k])
    ]
    changes = [_changed(statement) for _, statement in statements[: max(shows, default=0)]]
    kept, size = set(shows), 0
    while (
        len(kept) > size
    ):  # a function may use a name that is bound after it, so order is no guide
        names, size = set[str]().union(*(_used(statements[i][1]) for i in kept)), len(kept)
        kept |= {i for i, changed in enumerate(changes) if changed & names}
    return [statements[i] for i in sorted(kept)]


def _snippet(widget: Any) -> str:
    data = embed_data([widget], state=dependency_state(widget))
    state, view = (
        escape_script(json.dumps(x)) for x in (data["manager_state"], *data["view_specs"])
    )
    return (
        f'<div class="static-widget"><script type="{MIME}-state+json">{state}</script>'
        f'<script type="{MIME}-view+json">{view}</script></div>'
    )


def embed_widgets(cells: list[Any], path: Path) -> None:
    """Give each cell that ends with `explore(...)` the static form of its widget as output."""
    trees, namespace = [_parse(cell) for cell in cells], dict[str, Any]()
    with contextlib.chdir(path.parent), contextlib.redirect_stdout(io.StringIO()):
        for k, statement in needed(trees):
            if statement is trees[k].body[-1] and (call := widget_call(trees[k])):
                keywords = [word for word in call.keywords if word.arg != "static"]
                call.keywords = [*keywords, ast.keyword("static", ast.Constant(True))]
                widget = eval(ast.unparse(call), namespace)
                output = new_output("display_data", {"text/html": _snippet(widget)})  # type: ignore[no-untyped-call]
                cells[k].outputs.append(output)
                widget.close()
            else:
                exec(compile(ast.Module([statement], []), path, "exec"), namespace)
    plt.close("all")
