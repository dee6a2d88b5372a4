from rareest._typing import Array

class KMeans:
    def __init__(self, x: Array, weights: Array) -> None: ...
    def fit(
        self, uniforms: Array, most_iterations: int, least_gain: float
    ) -> tuple[float, Array]: ...
