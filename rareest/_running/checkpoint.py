"""A run's checkpoint: the last snapshot of its state, and a journal of results since then.

The simulation is deterministic given its seed. So resuming restores the snapshot and runs on,
taking from the journal whatever the model has already computed.
"""

import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rareest._errors import StorageError
from rareest._running.budget import Budget
from rareest._storage import files
from rareest._typing import FilePath

SNAPSHOT_SECONDS = 2.0
JOURNAL_SECONDS = 0.5
JOURNAL_BYTES = 2**24  # beyond this, a snapshot is cheaper than the journal
WRITING_SHARE = 0.1  # of the run's time, at most, goes to snapshots


class Checkpoint:
    """Open, lock and read the file at ``path``. Nothing is written before ``begin``."""

    def __init__(self, path: FilePath, allow_pickle: bool, budget: Budget) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be None or the path of a file, got {path!r}")
        self.path = Path(path).expanduser().absolute()
        if self.path.is_dir():
            raise ValueError(f"checkpoint must be the path of a file, and {path} is a folder")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.inner_folder = self._beside("runs")
        self.header: dict[str, Any] = {}
        self.snapshot: dict[str, Any] = {}
        self.probe: dict[str, Any] | None = None  # a few model calls, to recognise it by
        self.journal: dict[int, dict[int, Any]] = {}
        self._pending: list[tuple[int, int, Any]] = []
        self._size = self._journal_bytes = 0
        self._flushed = time.monotonic()
        self._pause = min(SNAPSHOT_SECONDS, budget.max_time / 5)
        self._snapshot_due = self._flushed + self._pause
        self._lock = _lock(self._beside("lock"), self.path, budget.is_abandoned)
        try:
            if self.path.exists() and self.path.stat().st_size:
                records, self._size = files.read(self.path, "checkpoint", 2, allow_pickle)
                self.header, self.snapshot, *pages = records
                for page in pages:
                    for batch, start, result in page:
                        self.journal.setdefault(batch, {})[start] = result
                self.probe = self.journal.pop(0, {}).get(0, self.header["probe"])
        except BaseException:
            os.close(self._lock)
            raise

    def begin(self, header: dict[str, Any]) -> None:
        self.header = header
        shutil.rmtree(self.inner_folder, ignore_errors=True)
        self.save({})

    def is_due(self) -> bool:
        # While the journal is being replayed, a snapshot would throw the rest of it away.
        return not self.journal and (
            self._journal_bytes > JOURNAL_BYTES or time.monotonic() > self._snapshot_due
        )

    def save(self, snapshot: dict[str, Any]) -> None:
        start = time.monotonic()
        self._size = files.write(
            self.path,
            "checkpoint",
            [{**self.header, "probe": self.probe}, snapshot],
            self._beside("tmp"),
        )
        self._pending, self._journal_bytes = [], 0
        self._flushed = time.monotonic()
        pause = max(self._pause, (self._flushed - start) / WRITING_SHARE)
        self._snapshot_due = self._flushed + pause

    def finish(self, result: dict[str, Any]) -> None:
        self.save({"result": result})
        shutil.rmtree(self.inner_folder, ignore_errors=True)

    def set_probe(self, probe: dict[str, Any]) -> None:
        self.probe = probe
        self.record(0, 0, probe, 0)

    def record(self, batch: int, start: int, result: Any, n_bytes: int) -> None:
        self._pending.append((batch, start, result))
        self._journal_bytes += n_bytes + 500
        if time.monotonic() > self._flushed + JOURNAL_SECONDS:
            self.flush()

    def flush(self) -> None:
        if self._pending:
            self._size = files.append(self.path, self._size, self._pending)
            self._pending = []
        self._flushed = time.monotonic()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            if sys.platform != "win32":  # which cannot delete an open file
                self._beside("lock").unlink(missing_ok=True)
            os.close(self._lock)

    def _beside(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{suffix}")


def _lock(path: Path, checkpoint: Path, give_up: Callable[[], bool] | None) -> int:
    """Hold a lock that the system releases when the process ends, however it ends.

    An inner fit waits until ``give_up()``: its outer run has the lock on the whole, so the holder
    can only be the same fit of an earlier run, which is about to stop.
    """
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            if give_up is not None and not give_up():
                time.sleep(0.05)
                continue
            raise StorageError(
                f"the checkpoint {checkpoint} is in use by another run: wait for it to end, "
                "or give this run another path"
            ) from None
        if os.fstat(descriptor).st_nlink:  # else its last holder deleted it just now
            return descriptor
        os.close(descriptor)
