"""A wheel from source, beside that of the first release. It needs the git history."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _report import DOCS, header, row

FIRST_RELEASE = "4223b30"


def _seconds(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "source.tar")
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=DOCS.parent, check=True)
        command = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, archive]
        start = time.perf_counter()
        subprocess.run(command, check=True)
        return time.perf_counter() - start


def build():
    header("`pip wheel`, with its build environment | seconds | share")
    first = _seconds(FIRST_RELEASE)
    row("the first release", f"{first:.0f}", "")
    now = _seconds("HEAD")
    row("this one", f"{now:.0f}", f"{now / first:.2f}")
