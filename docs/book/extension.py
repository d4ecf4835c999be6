"""What Sphinx does for this site beyond its own extensions."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.ext.napoleon.docstring import NumpyDocstring
from sphinx.util.logging import getLogger

from .reference import public_objects
from .widgets import MIME

PUBLIC = public_objects()


def _page_context(
    app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Offer the page's notebook, and load the widgets' script only where there is a widget."""
    if (Path(app.outdir) / "notebooks" / f"{name}.ipynb").exists():
        context["notebook"] = f"notebooks/{name}.ipynb"
    if MIME in context.get("body", ""):
        app.add_js_file("widgets/embed.js", loading_method="defer")


def _check_equations(
    app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: object
) -> None:
    """Warn of TeX that KaTeX could not set, which it only paints red."""
    if "color:#cc0000" in context.get("body", ""):
        getLogger(__name__).warning("An equation on the page %s is not valid in KaTeX.", name)


def _link_public_names(app: Sphinx, doctree: nodes.document) -> None:
    """Make code such as `fit_mixture` or `mj.plot(fit)` a link to its reference page."""
    for literal in list(doctree.findall(nodes.literal)):
        match = re.fullmatch(r"(mj\.)?([\w.]+)(\(.*\))?", literal.astext())
        if not match or match[2] not in PUBLIC or not isinstance(literal.parent, nodes.paragraph):
            continue
        link = pending_xref("", refdomain="py", reftype="obj", reftarget=f"mjplit.{match[2]}")
        literal.replace_self(link)
        link += literal


def _inherited_attributes(
    app: Sphinx, what: str, name: str, value: Any, options: object, lines: list[str]
) -> None:
    """Add the attributes that a class has from its bases, such as a fit's `loglik`."""
    for base in value.__mro__[1:] if what == "class" else ():
        if base.__module__.startswith("mjplit"):
            _, heading, rest = inspect.cleandoc(base.__doc__ or "").partition("Attributes\n---")
            lines += ["", *NumpyDocstring(heading + rest, app.config).lines()]


def _public_signature(
    app: Sphinx, what: str, name: str, value: Any, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    """Hide the arguments of a class that only the package itself constructs."""
    built = what == "class" and re.match(r"\(\*|.*[( ]_\w", signature or "")
    return ("", "") if built else None


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.add_lexer("csv", TextLexer)
    app.connect("html-page-context", _page_context)
    app.connect("html-page-context", _check_equations)
    app.connect("doctree-read", _link_public_names)
    app.connect("autodoc-process-docstring", _inherited_attributes, priority=600)
    app.connect("autodoc-process-signature", _public_signature)
