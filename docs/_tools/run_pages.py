"""Run the code of the examples and of the manual's pages, and store the figures that they save.

python docs/_tools/run_pages.py                  # all of them, in some minutes
python docs/_tools/run_pages.py docs/costly.md   # or some
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "external_solver"]
BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```", re.M | re.S)


def run_page(page: Path) -> None:
    """Its Python blocks share their names. A block that names a file is written to that file."""
    names = {"__name__": "__main__"}
    for language, file_name, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file_name:
            Path(file_name).write_text(code)
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)


def store_figures(source: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if source.suffix == ".md":
            run_page(source)
        else:
            runpy.run_path(str(source), run_name="__main__")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, ROOT / "docs" / "figures")
    plt.close("all")


if __name__ == "__main__":
    for source in [Path(name).resolve() for name in sys.argv[1:]] or [*EXAMPLES, *PAGES]:
        print(f"--- {source.name}")
        store_figures(source)
