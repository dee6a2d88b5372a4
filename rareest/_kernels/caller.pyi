from rareest._typing import Array, Function

class Caller:
    def __init__(
        self,
        step: Function,
        check_step: Function,
        source: Function,
        observers: list[tuple[Function, Function]],
        timed: bool,
        state_type: type,
        guide: Function | None = None,
    ) -> None: ...
    def __call__(self, x: Array, t: int) -> list[Array]: ...
