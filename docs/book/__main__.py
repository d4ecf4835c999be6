"""Stage the pages, then run Sphinx on them with warnings as errors."""

import argparse
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from . import ROOT
from .assets import copy_assets
from .stage import stage


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m book", description=__doc__)
    parser.add_argument("--build", type=Path, default=ROOT / "build", help="the folder to work in")
    build = parser.parse_args().build.resolve()
    source, site = build / "site-source", build / "site"
    for folder in (source, site):
        shutil.rmtree(folder, ignore_errors=True)
    copy_assets(build / "npm", site / "_static")
    stage(source, site)
    options = ["-q", "-W", "--keep-going", "-c", Path(__file__).parent, "-d", source / ".doctrees"]
    if status := build_main([*map(str, options), str(source), str(site)]):
        return status
    shutil.rmtree(site / "_sources", ignore_errors=True)
    print(f"The site is in {site}. To read it: python -m http.server --directory {site}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
