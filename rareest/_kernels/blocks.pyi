from enum import IntEnum

from rareest._typing import Array

def open_capsule(capsule: object) -> tuple[int, int]: ...

class Status(IntEnum):
    WRONG_SHAPE = -20250
    UNWRITTEN = -20249
    SWALLOWED = -20248

def note_swallowed() -> None: ...

class Block:
    def __init__(
        self, function: int, data: int, owner: object, is_foreign: bool = False
    ) -> None: ...
    def __call__(self, x: Array, noise: Array | None, t: int, out: Array) -> int: ...
