"""Models whose calls raise now and then, and ``on_error``."""

import numpy as np
import pytest
from helpers import assert_near, flagged
from scipy import stats
from sklearn.base import clone

import rareest as r

tail = stats.norm.sf


def failing(on_error, vectorized=True):
    """It breaks down in a part of the event, and in a part of the same size outside it."""

    def solver(x):
        if np.any((x[..., 1] > 0.5) & (x[..., 0] > 3.8)):
            raise RuntimeError("no convergence")
        return x[..., 0]

    return r.StaticModel(solver, 2, 4, on_error=on_error, vectorized=vectorized)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    "estimator",
    [
        r.AdaptiveSplitting(n_particles=2000),
        r.CrossEntropy(n_samples=2000),
        r.AutoEstimator(rtol=0.1),
    ],
    ids=str,
)
def test_failed_calls_count_as_told_and_their_share_is_given(estimator, vectorized):
    estimator = clone(estimator).set_params(random_state=0)
    with pytest.raises(RuntimeError, match="no convergence"):
        estimator.fit(failing("raise", vectorized))

    working = tail(4) * tail(-0.5)
    failed = tail(3.8) * tail(0.5)
    as_hits = estimator.fit(failing("hit", vectorized)).estimate()
    assert_near(as_hits, working + failed)
    assert as_hits.failed_share == pytest.approx(failed / (working + failed), abs=0.2)
    assert "rests on failed calls" in str(as_hits)
    as_misses = estimator.fit(failing("miss", vectorized)).estimate()
    assert_near(as_misses, working)
    assert 0.01 < as_misses.failed_share < 0.5


def test_a_surrogate_and_lines_bear_scattered_failures():
    def solver(x):
        if int(abs(x[0]) * 1e6) % 20 == 0:  # at one point in twenty
            raise RuntimeError
        return x.sum()

    model = r.StaticModel(solver, 2, 6, on_error="miss", vectorized=False)
    for estimator in (r.ActiveLearning(random_state=0), r.LineSampling(random_state=0)):
        assert_near(estimator.fit(model).estimate(), 0.95 * tail(6 / 2**0.5))
        assert estimator.n_calls_ < 400


def test_a_function_that_always_fails_is_flagged_and_a_wrong_shape_still_raises():
    broken = r.StaticModel(lambda x: 1 / 0, 2, 4, on_error="hit")
    flagged(r.MonteCarlo(n_samples=100).fit(broken).estimate, "no call gave a finite score")
    with pytest.raises(r.ModelError, match="shape"):
        r.MonteCarlo().fit(r.StaticModel(lambda x: x, 2, 4, on_error="hit"))
