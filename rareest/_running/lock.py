"""Keep two runs from using one checkpoint."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from rareest._errors import StorageError

MARK = b"rareest lock\n"  # only a file with this content is ours to delete
RETRY_SECONDS = 0.05


class Lock:
    """A lock on ``<checkpoint>.lock``, which the system releases however the process ends.

    An inner fit waits until ``give_up()``: its outer run has the lock on the whole, so the holder
    can only be the same fit of an earlier run, which is about to stop. Where the file system has
    no locks, the run goes on without one.
    """

    def __init__(self, checkpoint: Path, give_up: Callable[[], bool] | None) -> None:
        self._path = checkpoint.with_name(f"{checkpoint.name}.lock")
        self._descriptor: int | None = None
        while not self._acquire():
            if give_up is None or give_up():
                raise StorageError(
                    f"the checkpoint {checkpoint} is in use by another run: wait for it to end, "
                    "or give this run another path"
                )
            time.sleep(RETRY_SECONDS)

    def release(self) -> None:
        if self._descriptor is None:
            return
        with suppress(OSError):  # Windows cannot delete an open file
            os.lseek(self._descriptor, 0, os.SEEK_SET)
            if os.read(self._descriptor, len(MARK) + 1) == MARK:
                self._path.unlink()
        os.close(self._descriptor)
        self._descriptor = None

    def _acquire(self) -> bool:
        """False if another run has the lock."""
        while (descriptor := self._open()) is not None:
            try:
                _lock(descriptor)
            except (BlockingIOError, PermissionError):
                os.close(descriptor)
                return False
            except OSError:  # Lustre without -o flock, or NFS without lockd
                pass
            if os.fstat(descriptor).st_nlink:  # else its last holder deleted it just now
                self._descriptor = descriptor
                break
            os.close(descriptor)
        return True

    def _open(self) -> int | None:
        """None if nothing can be locked there, as in a folder that is read-only."""
        while True:
            try:
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            except FileExistsError:
                try:
                    return os.open(self._path, os.O_RDWR)
                except OSError as error:
                    if isinstance(error, FileNotFoundError) and not self._path.is_symlink():
                        continue  # its holder has just deleted it
                    return None
            except OSError:
                return None
            with suppress(OSError):  # a full disk is reported when there is work to store
                os.write(descriptor, MARK)
            return descriptor


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, 0, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
