"""A file is a line that names its kind and version, then records that each carry a checksum."""

import os
import re
import struct
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from rareest._errors import StorageError
from rareest._storage.atomic import replacing
from rareest._storage.codec import decode, encode
from rareest._typing import FilePath

VERSION = 2
_FRAME = struct.Struct("<QI")  # a record's length and CRC-32


def write(path: FilePath, kind: str, records: Iterable[Any]) -> int:
    """Replace the file in one step, or leave it as it was. Returns its new size."""
    with replacing(path) as file:
        file.write(f"rareest {kind} {VERSION}\n".encode())
        return _write_records(file, records)


def append(path: Path, size: int, record: Any) -> int:
    """Add a record after the first ``size`` bytes, over any torn one. Returns the new size."""
    with path.open("r+b") as file:
        file.truncate(size)
        file.seek(size)
        size = _write_records(file, [record])
        os.fsync(file.fileno())
    return size


def read(path: Path, kind: str, n_needed: int, allow_pickle: bool) -> tuple[list[Any], int, int]:
    """Return the records up to the first torn one, the size that they take up, and the version.

    A file with fewer than ``n_needed`` whole records is damaged.
    """
    data = memoryview(path.read_bytes())
    version, size = _first_line(data, path, kind)
    records = []
    while size + _FRAME.size <= len(data):
        length, checksum = _FRAME.unpack_from(data, size)
        body = data[size + _FRAME.size : size + _FRAME.size + length]
        if length == 0 or len(body) < length or zlib.crc32(body) != checksum:
            break
        try:
            records.append(decode(body, allow_pickle))
        except (ValueError, KeyError, TypeError) as error:
            raise StorageError(f"cannot read {path}: {error}") from error
        size += _FRAME.size + length
    if len(records) < n_needed:
        raise StorageError(f"the {kind} {path} is truncated or damaged")
    return records, size, version


def _first_line(data: memoryview, path: Path, kind: str) -> tuple[int, int]:
    """Check the file's kind and version. Returns the version, and the length of the line."""
    line = re.match(rb"rareest (\w+) (\d+)\n", data[:64])
    if line is None:
        raise StorageError(f"{path} is not a rareest {kind}, or its start is damaged")
    if line[1] != kind.encode():
        raise StorageError(f"{path} is a rareest {line[1].decode()}, not a {kind}")
    version = int(line[2])
    if version > VERSION:
        raise StorageError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{VERSION}: upgrade rareest"
        )
    return version, line.end()


def _write_records(file: IO[bytes], records: Iterable[Any]) -> int:
    for record in records:
        parts = encode(record)
        checksum = 0
        for part in parts:
            checksum = zlib.crc32(part, checksum)
        file.write(_FRAME.pack(sum(map(len, parts)), checksum))
        file.writelines(parts)
    file.flush()
    return file.tell()
