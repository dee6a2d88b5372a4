from rareest._typing import Array

CLOSED_FAMILIES: tuple[str, ...]
FAMILIES: tuple[str, ...]

class Transform:
    def __init__(
        self,
        kinds: Array,
        parameters: Array,
        tables: Array,
        cuts: Array,
        values: Array,
        mixing: Array | None,
    ) -> None: ...
    def __call__(self, u: Array) -> Array: ...
