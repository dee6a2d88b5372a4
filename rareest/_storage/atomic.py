"""Replace a file in one step, or leave it as it was."""

import os
import re
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from rareest._typing import FilePath

NAME_LENGTH = 50  # of the file's name, in its scratch file's; file systems allow 255 bytes


def resolved(path: FilePath) -> Path:
    """The file that a path means, through ``~`` and symbolic links."""
    path = Path(path).expanduser()
    is_special = path.exists() and not path.is_file()  # such as /dev/stdout, a link to nowhere
    return path.absolute() if is_special else path.resolve()


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file to write, which takes the place of ``path`` if the block ends without an error.

    It gets the old file's mode and owner. Where a rename would lose something (a second hard
    link, a pipe) or is not allowed, the finished content is copied into the old file instead.
    """
    path = resolved(path)
    old = path.stat() if path.exists() else None
    if old is not None and path.is_file():
        os.close(os.open(path, os.O_WRONLY))  # so that a read-only file is refused
    may_rename = old is None or (
        path.is_file() and old.st_nlink == 1 and os.access(path.parent, os.W_OK)
    )
    with _renaming(path, old) if may_rename else _copying(path) as file:
        yield file


@contextmanager
def _copying(path: Path) -> Iterator[IO[bytes]]:
    with tempfile.TemporaryFile() as spare:
        yield spare
        spare.seek(0)
        with path.open("wb") as target:
            shutil.copyfileobj(spare, target)


@contextmanager
def _renaming(path: Path, old: os.stat_result | None) -> Iterator[IO[bytes]]:
    scratch = path.with_name(f"{path.name[:NAME_LENGTH]}.{uuid.uuid4().hex[:12]}.tmp")
    try:
        file = scratch.open("xb")
    except OSError as error:  # name the user's file, and not the scratch file
        raise type(error)(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            if old is not None:
                _inherit(scratch, old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def leftovers(path: Path) -> list[Path]:
    """Scratch files that a process killed while it was replacing ``path`` may have left."""
    if len(path.name) > NAME_LENGTH:  # then they may as well be another file's
        return []
    pattern = re.compile(re.escape(path.name) + r"\.[0-9a-f]{12}\.tmp")
    return [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)]


def _inherit(path: Path, old: os.stat_result) -> None:
    with suppress(OSError, AttributeError):  # only root may give a file away, and not on Windows
        os.chown(path, -1, old.st_gid)
        os.chown(path, old.st_uid, -1)
    with suppress(OSError):  # some file systems have no modes
        path.chmod(stat.S_IMODE(old.st_mode))
