"""A run's checkpoint: the last snapshot of its state, and a journal of results since then.

The simulation is deterministic given its seed. So resuming restores the snapshot and runs on,
taking from the journal whatever the model has already computed.
"""

import os
import re
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rareest._running.budget import LOOKS_AT_THE_CLOCK, Budget
from rareest._running.lock import MARK, Lock
from rareest._storage import atomic, files
from rareest._typing import FilePath

SNAPSHOT_SECONDS = 2.0  # between two snapshots, unless they are slow to write
JOURNAL_SECONDS = 0.5  # between two writes of the journal
ENTRY_BYTES = 500  # that an entry of the journal is reckoned to take, besides its arrays
JOURNAL_BYTES = 2**24  # beyond this, a snapshot is cheaper than the journal
WRITING_SHARE = 0.1  # of the run's time, at most, goes to snapshots
PROBES = 0  # the batch number under which the journal has newer probes than the header


class Entry(NamedTuple):
    """A result in the journal, and a sum of the inputs that it is the result for."""

    result: Any
    input_sum: float | None = None


class Checkpoint:
    """Open, lock and read the file at ``path``. Nothing is written before ``begin``.

    The file's records are a header, a snapshot, and pages of the journal. The header says which
    run this is. Its probes are a few model calls, by which a later run recognises the model.
    """

    def __init__(self, path: FilePath, allow_pickle: bool, budget: Budget) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be None or the path of a file, got {path!r}")
        self.path = atomic.resolved(path)
        if self.path.exists() and not self.path.is_file():
            raise ValueError(f"checkpoint must be the path of a file, and {path} is none")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.version = files.VERSION
        self.header: dict[str, Any] = {}
        self.snapshot: dict[str, Any] = {}
        self.journal: dict[int, dict[int, Entry]] = {}  # by batch, and by a part's first row
        self.new_probes: Callable[[], Any] = lambda: None  # asked before each write
        self._pending: list[tuple[Any, ...]] = []
        self._size = 0  # of the file's whole records
        self._journal_bytes = 0
        self._flushed = time.monotonic()
        self._pause = min(SNAPSHOT_SECONDS, budget.max_time / LOOKS_AT_THE_CLOCK)
        self._snapshot_due = self._flushed + self._pause
        self._lock = Lock(self.path, budget.is_abandoned)
        try:
            if self.path.exists() and self.path.stat().st_size:
                self._read(allow_pickle)
        except BaseException:
            self._lock.release()
            raise

    @property
    def inner_folder(self) -> Path:
        """For the checkpoints of unfinished inner fits. A random part keeps its name unique."""
        return self.path.with_name(f"{self.path.name}.{self.header.get('runs', 'runs')}")

    def begin(self, header: dict[str, Any]) -> None:
        """Start a new file, and clear away the inner fits of any that had this path before."""
        orphan = re.compile(re.escape(self.path.name) + r"\.[0-9a-f]{12}\.runs")
        for folder in self.path.parent.iterdir():
            if orphan.fullmatch(folder.name):
                _remove_inner_fits(folder)
        self.header = {**header, "runs": f"{uuid.uuid4().hex[:12]}.runs"}
        self.save({})

    def rewrite(self, header: dict[str, Any]) -> None:
        """Change the header, and keep all the work."""
        self.header = header
        page = [
            (batch, start, *entry)
            for batch, entries in self.journal.items()
            for start, entry in entries.items()
        ]
        self._size = files.write(self.path, "checkpoint", [header, self.snapshot, page])

    def restart_clock(self) -> None:
        self._snapshot_due = time.monotonic() + self._pause

    def is_due(self) -> bool:
        """Whether it is time for a snapshot."""
        if self.journal:  # it is being replayed, and a snapshot would throw the rest of it away
            return False
        return self._journal_bytes > JOURNAL_BYTES or time.monotonic() > self._snapshot_due

    def save(self, snapshot: dict[str, Any]) -> None:
        self._take_probes()
        start = time.monotonic()
        self._size = files.write(self.path, "checkpoint", [self.header, snapshot])
        self._pending = []
        self._journal_bytes = 0
        self._flushed = time.monotonic()
        pause = max(self._pause, (self._flushed - start) / WRITING_SHARE)
        self._snapshot_due = self._flushed + pause

    def finish(self, result: object) -> None:
        self.save({"result": result})
        _remove_inner_fits(self.inner_folder)

    def record(self, batch: int, start: int, entry: Entry, n_bytes: int) -> None:
        self._pending.append((batch, start, *entry))
        self._journal_bytes += n_bytes + ENTRY_BYTES
        if time.monotonic() > self._flushed + JOURNAL_SECONDS:
            self.flush()

    def flush(self) -> None:
        self._take_probes()
        if self._pending:
            self._size = files.append(self.path, self._size, self._pending)
            self._pending = []
        self._flushed = time.monotonic()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._lock.release()

    def _take_probes(self) -> None:
        if (probes := self.new_probes()) is not None:
            self.header["probes"] = probes
            self._pending.append((PROBES, 0, probes))

    def _read(self, allow_pickle: bool) -> None:
        records, self._size, self.version = files.read(
            self.path, "checkpoint", n_needed=2, allow_pickle=allow_pickle
        )
        self.header, self.snapshot, *pages = records
        for page in pages:
            for batch, start, *entry in page:
                self.journal.setdefault(batch, {})[start] = Entry(*entry)
        if PROBES in self.journal:
            key = "probe" if self.version == 1 else "probes"
            self.header[key] = self.journal.pop(PROBES)[0].result
        for scratch in atomic.leftovers(self.path):
            _remove_if_ours(scratch)


def _remove_inner_fits(folder: Path) -> None:
    """Delete what inner fits wrote, and the folder if that was all."""
    if folder.is_dir() and not folder.is_symlink():
        for path in folder.iterdir():
            if not re.match(r"\d+-\d+(\.|$)", path.name):  # not named as inner fits are
                continue
            if path.is_dir():
                _remove_inner_fits(path)
            else:
                _remove_if_ours(path)
        with suppress(OSError):
            folder.rmdir()


def _remove_if_ours(path: Path) -> None:
    """Delete a checkpoint, a lock or an empty scratch file, and leave any other file."""
    with suppress(OSError):
        with path.open("rb") as file:
            start = file.read(64)
        is_unwritten = not start and path.suffix in (".tmp", ".lock")
        if is_unwritten or start == MARK or start.startswith(b"rareest checkpoint "):
            path.unlink()
