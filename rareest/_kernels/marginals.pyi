from rareest._typing import Array

FAMILIES: tuple[str, ...]

class Transform:
    def __init__(
        self,
        kinds: Array,
        parameters: Array,
        starts: Array,
        cuts: Array,
        values: Array,
        mixing: Array | None,
    ) -> None: ...
    def __call__(self, u: Array) -> Array: ...
