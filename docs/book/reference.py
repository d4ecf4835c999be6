"""A reference page for each public name, found from the package itself."""

import inspect
from pathlib import Path
from typing import Any

import mjplit

FAMILIES = {
    "data": "Histories and data sets",
    "mixture": "Mixtures",
    "phasetype": "Lifetimes",
    "semimarkov": "Semi-Markov chains",
    "interface": "Pictures, widgets and files",
    "inference": "For every fit",
    "core": "Errors and warnings",
}


def public_objects() -> dict[str, Any]:
    """Map each public name, without `mjplit.`, to its function or class."""
    found: dict[str, Any] = {}
    for name in mjplit.__all__:
        if inspect.ismodule(value := getattr(mjplit, name)):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        else:
            found[name] = value
    return found


def _page(name: str, value: Any) -> str:
    directive = f".. auto{'class' if inspect.isclass(value) else 'function'}:: mjplit.{name}"
    if inspect.isclass(value) and not issubclass(value, BaseException):
        directive += "\n   :members:\n   :inherited-members: tuple, object"
    notebook = value.__module__.removeprefix("mjplit.").replace(".", "/")
    return (
        f"# {name}\n\n```{{eval-rst}}\n{directive}\n```\n\n"
        f"Its source, with the derivation and examples: [](../{notebook}.ipynb).\n"
    )


def write_reference(folder: Path) -> None:
    """Write the pages, and an index of them by family."""
    folder.mkdir()
    families: dict[str, list[str]] = {title: [] for title in FAMILIES.values()}
    names = []
    objects = sorted(public_objects().items(), key=lambda item: inspect.isclass(item[1]))
    for name, value in objects:
        # Some file systems cannot tell bootstrap from Bootstrap.
        stem = f"class-{name}" if inspect.isclass(value) else name
        (folder / f"{stem}.md").write_text(_page(name, value), encoding="utf-8")
        family = value.__module__.split(".")[1]
        summary = " ".join((inspect.getdoc(value) or "").partition("\n\n")[0].split())
        rows = families.setdefault(FAMILIES.get(family, family.capitalize()), [])
        rows.append(f"| [`{name}`]({stem}.md) | {summary} |")
        names.append((name.lower(), stem))
    text = ["# Reference", "> Every public name. With `import mjplit as mj`, each is `mj.name`."]
    for title, rows in families.items():
        text += [f"## {title}", "\n".join(["| name | what it is |", "|---|---|", *rows])]
    text.append(
        "\n".join(["```{toctree}", ":hidden:", *(stem for _, stem in sorted(names)), "```"])
    )
    (folder / "index.md").write_text("\n\n".join(text) + "\n", encoding="utf-8")
