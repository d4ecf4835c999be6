"""Fail unless the notebooks are clean and mjplit/ is exactly their export.

The export is repeated in a scratch copy, so the check leaves the working tree alone.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PATTERNS = ("mjplit/**/*.py", "nbs/**/*.ipynb")
HAND_WRITTEN = ("__init__.py", "__main__.py")


def sources(root: Path) -> dict[Path, str]:
    """Map each module and notebook below `root` to its text."""
    return {
        path.relative_to(root): path.read_text(encoding="utf-8")
        for pattern in PATTERNS
        for path in root.glob(pattern)
        if ".ipynb_checkpoints" not in path.parts
    }


def main() -> None:
    present = sources(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for path in present:
            if path.suffix == ".ipynb" or path.name in HAND_WRITTEN:
                (copy / path).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / path, copy / path)
        for command in ("nbdev-clean", "nbdev-export"):
            subprocess.run([Path(sys.executable).with_name(command)], cwd=copy, check=True)
        fresh = sources(copy)
    stale = sorted(str(path) for path in present | fresh if present.get(path) != fresh.get(path))
    if stale:
        sys.exit(
            f"Out of step with the notebooks: {', '.join(stale)}. "
            "Run `make export`, and delete any module that has no notebook."
        )
    print("mjplit/ is the export of nbs/.")


if __name__ == "__main__":
    main()
