"""An estimator that runs another one."""

from contextlib import suppress

from rareest._typing import Seed
from rareest.estimators._base import Estimator, can_serve
from rareest.estimators._resuming.identity import Steering
from rareest.models._views import ANY_MODEL, Views


class Wrapper(Estimator):
    """It takes its seed, and what a checkpoint must verify, from the estimators that it runs."""

    _needs = ANY_MODEL
    _is_base = True
    _is_method = False
    _is_branching = False
    estimator: Estimator | None

    def _seed(self) -> Seed:
        """A seed given only to the wrapped estimator still makes the whole repeatable."""
        if self.random_state is None and isinstance(self.estimator, Estimator):
            return self.estimator._seed()
        return self.random_state

    def _method_in_words(self) -> str:
        inner = "" if self.estimator is None else f" of {type(self.estimator).__name__}"
        return type(self).__name__ + inner

    def _wrapped(self) -> list[Estimator]:
        return [] if self.estimator is None else [self.estimator]

    def _steering(self, views: Views) -> Steering:
        found = Steering()
        for k, estimator in enumerate(self._wrapped()):
            with suppress(TypeError, ValueError):  # a bad candidate, which its own fit reports
                if can_serve(type(estimator), views):
                    found.include(estimator._steering(views), f"of estimator {k}")
        return found

    def _check_wrapped(self) -> None:
        if not isinstance(self.estimator, Estimator):
            raise TypeError(f"estimator must be a rareest estimator, got {self.estimator!r}")
        if self.estimator.checkpoint is not None:
            raise ValueError(
                f"the wrapped estimator runs many times: give checkpoint to {type(self).__name__}"
            )
