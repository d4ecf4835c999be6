"""The package keeps to its layers, and the notebooks to the cells that nbdev's docs need."""

import ast
import json
import re
from collections import defaultdict
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# The parts of each package, from the lowest layer up. Those of one layer are strangers to each
# other. A part that is not listed, such as a module beside the folders, is held to no order.
LAYERS = {
    "mjplit": ["core", "inference", "data", "mixture phasetype semimarkov", "interface"],
    "mjplit.data": ["tables", "histories", "readers", "datasets"],
    "mjplit.mixture": ["likelihood", "models", "estimation", "analysis"],
    "mjplit.phasetype": ["models", "estimation"],
    "mjplit.interface": [
        "plotting saving",
        "widgets",
        "catalogue",
        "plots explore",
        "command_line",
        "cli",
    ],
}
NAMED_TUPLE_MEMBERS = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each exported module, by its dotted name."""
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in sorted((ROOT / "mjplit").rglob("*.py"))
        if not path.name.startswith("_")
    }


def example(sources):
    return {f"mjplit.{name}": ast.parse(source) for name, source in sources.items()}


def imported_names(module, tree):
    """Yield the full name of all that a module imports, inside functions too."""
    package = module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{origin}.{alias.name}" for alias in node.names)


def may_import(importer, imported):
    """Compare two dotted names in the package where they part."""
    ours, theirs = importer.split("."), imported.split(".")
    if theirs[0] != "mjplit":
        return True
    for depth, (our_part, their_part) in enumerate(zip(ours, theirs, strict=False)):
        if our_part != their_part:
            layers = LAYERS.get(".".join(ours[:depth]), [])
            rank = {part: k for k, layer in enumerate(layers) for part in layer.split()}
            if our_part in rank and their_part in rank:
                return rank[their_part] < rank[our_part]
            return depth > 1  # the top of the package lies above all its layers
    return False


def wrong_way_imports(modules):
    return [
        f"{module} imports {name}"
        for module, tree in modules.items()
        for name in imported_names(module, tree)
        if not may_import(module, name)
    ]


def test_imports_point_one_way(modules):
    assert wrong_way_imports(modules) == []


def test_the_layers_name_parts_that_exist(modules):
    for package, layers in LAYERS.items():
        for part in " ".join(layers).split():
            assert any(f"{name}.".startswith(f"{package}.{part}.") for name in modules), part


@pytest.mark.parametrize(
    ("module", "source", "allowed"),
    [
        ("data.readers.a", "from ..tables.b import c", True),
        ("data.readers.a", "from .b import c\nimport numpy.linalg", True),
        ("interface.a", "from ..mixture.models.b import c", True),
        ("core.a", "from ..inference.b import c", False),
        ("data.tables.a", "from .. import datasets", False),
        ("data.histories.a", "def f():\n    from mjplit.data.readers.b import c", False),
        ("mixture.likelihood.a", "if TYPE_CHECKING:\n    from ..models.b import C", False),
        ("mixture.models.a", "import mjplit.phasetype.models.b", False),
        ("phasetype.models.a", "from ...mixture.models.b import c", False),
        ("interface.plotting.a", "from ..widgets.b import c", False),
        ("core.a", "from mjplit import plot", False),
        ("core.a", "import mjplit", False),
    ],
)
def test_a_wrong_way_import_is_found(module, source, allowed):
    assert (wrong_way_imports(example({module: source})) == []) == allowed


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_MEMBERS


def on_self(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def defined_names(tree):
    """Yield the names of a module's functions, classes, arguments, variables and attributes."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
                yield name
            case ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(attr=name, ctx=ast.Store()) if on_self(node):
                yield name


def used_names(tree):
    """Yield the attributes, keywords and imports of a module, apart from inherited members."""
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(attr=name) if is_private(name) and not on_self(node):
                yield name
            case ast.keyword(arg=str(name)):
                yield name
            case ast.ImportFrom(names=aliases):
                yield from (alias.name for alias in aliases)
            case ast.Call(
                func=ast.Name("getattr" | "hasattr" | "setattr"),
                args=[_, ast.Constant(str(name)), *_],
            ):
                yield name


def private_uses(modules):
    """List the private names that a module uses and that only others define."""
    owners = defaultdict(set)
    for module, tree in modules.items():
        for name in filter(is_private, defined_names(tree)):
            owners[name].add(module)
    return [
        f"{module} uses {name} of {min(owners[name])}"
        for module, tree in modules.items()
        for name in sorted(owners.keys() & used_names(tree))
        if module not in owners[name]
    ]


def test_no_module_uses_what_is_private_to_another(modules):
    assert private_uses(modules) == []


@pytest.mark.parametrize(
    ("source", "allowed"),
    [
        ("class B(A):\n    def f(self):\n        return self._size, super()._size", True),
        ("frame._mgr, point._replace(x=1), a.__class__", True),
        ("a._size", False),
        ("a._size = 2", False),
        ("self.a._size", False),
        ("getattr(a, '_size')", False),
        ("A(_checked=True)", False),
        ("from .a import _helper", False),
    ],
)
def test_a_use_of_a_private_name_is_found(source, allowed):
    owner = "def _helper(): ...\nclass A:\n    def __init__(self, _checked): self._size = 1"
    assert (private_uses(example({"core.a": owner, "core.b": source})) == []) == allowed


def repeated_classes(modules):
    homes = defaultdict(list)
    for module, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    return {name: places for name, places in homes.items() if len(places) > 1}


def test_no_class_name_is_defined_twice(modules):
    assert repeated_classes(modules) == {}


def test_a_repeated_class_is_found():
    twice = example({"core.a": "class A: ...\nclass B: ...", "data.b": "class A: ..."})
    assert repeated_classes(twice) == {"A": ["mjplit.core.a", "mjplit.data.b"]}


def is_import(statement):
    if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
        return all(map(is_import, statement.body + statement.orelse))
    return isinstance(statement, ast.Import | ast.ImportFrom)


def misshapen_cells(cells):
    """Describe the cells that nbdev's docs would cut short, or would run out of turn."""
    if not re.fullmatch(r"# .+\n\n> .+", "".join(cells[0]["source"]).strip()):
        yield "the first cell must hold the title and a one-line summary, and nothing else"
    for number, cell in enumerate(cells, start=1):
        source = "".join(cell["source"])
        if cell["cell_type"] == "code" and "import " in source:
            imports = [is_import(statement) for statement in ast.parse(source).body]
            if any(imports) and not all(imports):
                yield f"cell {number} holds both imports and other code"


def test_titles_and_imports_have_cells_of_their_own():
    assert [
        f"{path.relative_to(ROOT)}: {fault}"
        for path in sorted((ROOT / "nbs").rglob("*.ipynb"))
        if ".ipynb_checkpoints" not in path.parts
        for fault in misshapen_cells(json.loads(path.read_bytes())["cells"])
    ] == []


@pytest.mark.parametrize(
    ("title", "code", "allowed"),
    [
        ("# A\n\n> B.", "#| export\nimport a\nif TYPE_CHECKING:\n    from b import C", True),
        ("# A\n\n> B.", "def f():\n    import a", True),
        ("# A\n\n> B.", "import a\nb = a.c()", False),
        ("# A\n\n> B.\n\nA first paragraph.", "import a", False),
        ("# A", "import a", False),
    ],
)
def test_a_misshapen_cell_is_found(title, code, allowed):
    cells = [{"cell_type": "markdown", "source": title}, {"cell_type": "code", "source": code}]
    assert (list(misshapen_cells(cells)) == []) == allowed
