"""Remove widget outputs and widget state from the notebooks.

A stored widget is dead without its kernel, and its state can run to megabytes. The site draws its
own static ones when it is built.
"""

import json
from pathlib import Path

NBS = Path(__file__).resolve().parent.parent / "nbs"


def strip(path: Path) -> None:
    """Rewrite one notebook, if it holds any widget."""
    text = path.read_text(encoding="utf-8")
    notebook = json.loads(text)
    notebook["metadata"].pop("widgets", None)
    for cell in notebook["cells"]:
        if "outputs" in cell:
            cell["outputs"] = [
                output
                for output in cell["outputs"]
                if not any("widget" in mime for mime in output.get("data", {}))
            ]
    if notebook != json.loads(text):
        stripped = json.dumps(notebook, indent=1, sort_keys=True, ensure_ascii=False)
        path.write_text(stripped + "\n", encoding="utf-8")


if __name__ == "__main__":
    for notebook_path in NBS.rglob("*.ipynb"):
        strip(notebook_path)
