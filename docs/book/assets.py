"""Take the widgets' script and KaTeX's fonts from npm, so that the site needs no other host."""

import shutil
import subprocess
import sys
import tarfile
from fnmatch import fnmatch
from pathlib import Path

from sphinxcontrib.katex import katex_version

# Each package, the folder that it gets in the site, and the files that are wanted from it.
PACKAGES = {
    "@jupyter-widgets/html-manager@1.0.15": ("widgets", ["embed.js", "embed.js.LI*", "*.woff2"]),
    f"katex@{katex_version}": ("katex", ["katex.min.css", "fonts/*.woff2"]),
}


def _archive(package: str, cache: Path) -> Path:
    """Return the package's archive, which is fetched once. None of its scripts is run."""
    path = cache / f"{package.removeprefix('@').replace('/', '-').replace('@', '-')}.tgz"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        command = [shutil.which("npm") or "npm", "pack", "--ignore-scripts", package]
        result = subprocess.run(command, cwd=cache, capture_output=True, text=True)
        if result.returncode:
            sys.exit(f"npm could not fetch {package}. Check its connection.\n{result.stderr}")
    return path


def copy_assets(cache: Path, static: Path) -> None:
    """Put the files that the pages load, and their licences, below `static`."""
    if not (shutil.which("npm") and shutil.which("node")):
        sys.exit("The site needs Node.js and npm, for its equations and widgets. Install them.")
    for package, (folder, patterns) in PACKAGES.items():
        with tarfile.open(_archive(package, cache)) as archive:
            for member in archive:
                name = member.name.removeprefix("package/").removeprefix("dist/")
                wanted = any(fnmatch(name, pattern) for pattern in ["LICENSE", *patterns])
                if wanted and (content := archive.extractfile(member)):
                    target = static / folder / "fonts" if "/" in name else static / folder
                    target.mkdir(parents=True, exist_ok=True)
                    (target / Path(name).name).write_bytes(content.read())
