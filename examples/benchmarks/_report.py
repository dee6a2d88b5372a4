"""Run the sections of a benchmark, and write each one's output into its place in a docs page."""

import argparse
import re
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import rareest

DOCS = Path(__file__).resolve().parents[2] / "docs"
settings = SimpleNamespace(seed=2028, scale=1.0, peer=sys.executable)
_lines = []


def say(line=""):
    _lines.append(line)
    print(line, flush=True)


def header(*names):
    cells = " | ".join(names).split(" | ")
    say()
    row(*cells)
    say("|---" * len(cells) + "|")


def row(*cells):
    say("| " + " | ".join(map(str, cells)) + " |")


def scaled(runs):
    return max(round(runs * settings.scale), 4)


def chosen(description, sections):
    """Read the command line into ``settings``, and return the sections that it asks for."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="*", choices=by_name, metavar="SECTION",
                        help=f"some of: {', '.join(by_name)}")  # fmt: skip
    parser.add_argument("--seed", type=int, default=settings.seed, help="the root of all seeds")
    parser.add_argument("--scale", type=float, default=1, help="multiply the numbers of runs")
    parser.add_argument("--peer", default=settings.peer, help="a Python that has `particles`")
    parser.add_argument("--print", action="store_true", help="leave docs/ as it is")
    parser.parse_args(namespace=settings)
    warnings.simplefilter("ignore", rareest.ReliabilityWarning)
    return sections if settings.only is None else [by_name[name] for name in settings.only]


def fill(page, sections):
    """Put what each section says between the two comments that bear its name."""
    for section in sections:
        _lines.clear()
        section()
        if not settings.print:
            _write(DOCS / page, section.__name__, "\n".join(_lines).strip())


def _write(path, name, text):
    start, end = f"<!-- {name} -->", f"<!-- /{name} -->"
    block, page = f"{start}\n\n{text}\n\n{end}", path.read_text(encoding="utf-8")
    page, found = re.subn(f"{start}.*?{end}", lambda _: block, page, flags=re.S)
    path.write_text(page if found else f"{page}\n{block}\n", encoding="utf-8")
