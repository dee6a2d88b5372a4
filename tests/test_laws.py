"""Input laws, far into their tails."""

import math

import numpy as np
import pytest
from helpers import assert_near, flagged, total
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats._distr_params import distcont, distdiscrete
from shared_models import physical

import rareest as r
from rareest.models.inputs._reading import as_inputs

Z = np.array([-11.4, -8, -3, -0.4, 0.4, 3, 8, 11.4])  # 11.4 is a tail of 2e-30
SLOW = {"levy_stable", "studentized_range", "kstwo", "ksone", "skellam"}  # seconds, in SciPy


def subclass(base, low=None, **hooks):
    """A user's own law, which defines only these of SciPy's methods, and may start at ``low``."""

    def method(hook):
        return lambda self, x: hook(x)

    methods = {name: method(hook) for name, hook in hooks.items()}
    return type("Mine", (base,), methods)(**({} if low is None else {"a": low}))


@pytest.mark.parametrize("name, shapes", [row for row in distcont if row[0] not in SLOW], ids=str)
def test_every_continuous_family_has_the_right_mass_between_two_quantiles(name, shapes):
    law = getattr(stats, name)(*shapes)
    low, high = physical(law, [Z - 0.05, Z + 0.05])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = (high - low) / 2
    with np.errstate(all="ignore"):
        found = half * (law.pdf((low + half)[:, None] + half[:, None] * nodes) @ weights)
    wanted = special.ndtr(0.05 - np.abs(Z)) - special.ndtr(-0.05 - np.abs(Z))
    is_resolved = half > 1e-9 * np.abs(high)  # by a finite end, the floats run out
    assert is_resolved[3:5].all() and np.isfinite([low, high]).all()
    assert found[is_resolved] == pytest.approx(wanted[is_resolved], rel=2e-4, abs=0)


def assert_steps(law, values, masses):
    """The law's quantiles are those of these masses."""
    x, tails = physical(law, Z), special.ndtr(-np.abs(Z))
    for value, z, tail in zip(x, Z, tails, strict=True):
        beyond = masses[np.sign(z) * (values - value) > 0].sum()
        assert beyond * (1 - 1e-6) <= tail <= (beyond + masses[values == value].sum()) * (1 + 1e-6)


@pytest.mark.parametrize(
    "name, shapes",
    [row for row in distdiscrete if isinstance(row[0], str) and row[0] not in {*SLOW, "zipf"}],
    ids=str,
)
def test_every_discrete_family_steps_in_the_right_places(name, shapes):
    law = getattr(stats, name)(*shapes)
    values = np.arange(max(law.support()[0], -500), min(law.support()[1], 100_000) + 1)
    assert_steps(law, values, law.pmf(values))


def test_discrete_laws_with_gaps_and_fractions_step_in_the_right_places():
    lots = subclass(
        stats.rv_discrete, 0, _pmf=lambda k: (k % 10 == 0) * stats.poisson.pmf(k // 10, 0.2)
    )
    k = np.arange(60)
    assert_steps(lots, 10 * k, stats.poisson.pmf(k, 0.2))
    assert_steps(stats.poisson(3, loc=0.1), k + 0.1, stats.poisson.pmf(k, 3))
    wide_lots = subclass(
        stats.rv_discrete, 0, _pmf=lambda k: (k % 7 == 0) * stats.geom.pmf(k // 7 + 1, 1e-5)
    )
    assert np.array_equal(physical(wide_lots, Z), 7 * (physical(stats.geom(1e-5), Z) - 1))


@pytest.mark.parametrize(
    "law",
    [stats.geom(1e-6), stats.nbinom(3, 1e-5), stats.nbinom(0.5, 1e-7), stats.randint(0, 10**9)],
)
def test_wide_discrete_laws_are_exact(law):
    x, tails = physical(law, Z), special.ndtr(-np.abs(Z))
    beyond = np.where(Z < 0, law.cdf(x - 1), law.sf(x))
    assert (beyond <= tails * (1 + 1e-7)).all()
    assert (tails <= (beyond + law.pmf(x)) * (1 + 1e-7)).all()


def test_a_discrete_power_law_has_its_whole_tail():
    z = Z[-3:]
    tails = special.zeta(1.5, physical(stats.zipf(1.5), z) + 1) / special.zeta(1.5)
    assert tails == pytest.approx(special.ndtr(-z), rel=1e-5, abs=0)


def test_a_shifted_table_has_its_masses_for_importance_sampling():
    values, masses = np.array([0.1, 0.5, 0.7, 1.1]), [0.7, 0.2, 0.09, 0.01]
    model = r.StaticModel(
        total, [stats.rv_discrete(values=(values, masses))(loc=0.2), stats.norm()], 5
    )
    proposal = [stats.rv_discrete(values=(values + 0.2, [0.25] * 4)), stats.norm(4.5)]
    estimate = r.ImportanceSampling(proposal, random_state=0).fit(model).estimate()
    assert_near(estimate, masses @ special.ndtr(values - 4.8))


def upper_normal(x):
    return special.ndtr(-x)


CONTINUOUS = stats.rv_continuous
OWN_LAWS = {
    "power": (subclass(CONTINUOUS, 1, _pdf=lambda x: 3 * x**-4.0), lambda x: x**-3.0),
    "kink": (subclass(CONTINUOUS, _pdf=lambda x: np.exp(-abs(x)) / 2), lambda x: np.exp(-x) / 2),
    "one number at a time": (subclass(CONTINUOUS, 0, _pdf=lambda x: math.exp(-x)), stats.expon.sf),
    "far bump": (
        stats.Mixture([stats.Normal(), stats.Normal(mu=100, sigma=1)], weights=[1 - 1e-9, 1e-9]),
        lambda x: upper_normal(x) + 1e-9 * upper_normal(x - 100),
    ),
    "tails only": (subclass(CONTINUOUS, _cdf=special.ndtr, _sf=upper_normal), upper_normal),
    "quantiles only": (
        subclass(
            CONTINUOUS, _cdf=special.ndtr, _ppf=special.ndtri, _isf=lambda q: -special.ndtri(q)
        ),
        upper_normal,
    ),
    "ends sooner than it says": (stats.pearson3(0.5), lambda x: stats.gamma.sf(4 * x + 16, 16)),
    "isf saturates": (stats.foldnorm(2), lambda x: upper_normal(x - 2) + upper_normal(x + 2)),
    "pole at the centre": (stats.dweibull(0.2), lambda x: np.exp(-(x**0.2)) / 2),
}


@pytest.mark.parametrize("name", OWN_LAWS)
def test_awkward_laws_have_their_upper_tails(name):
    law, tail = OWN_LAWS[name]
    z = np.array([0.4, 3, 8, 11.4, 20])
    assert tail(physical(law, z)) == pytest.approx(special.ndtr(-z), rel=1e-7, abs=0)


HISTOGRAM = stats.rv_histogram(([3, 0, 0, 1, 5, 1e-9, 2], np.arange(8)), density=False)
INPUTS = as_inputs(
    [HISTOGRAM, stats.gamma(0.01), stats.beta(0.5, 0.1), stats.t(1), stats.geom(1e-6)]
)


@given(st.floats(-60, 60), st.floats(1e-6, 60))
def test_a_table_rises_and_stays_in_its_support(z, gain):
    low, high = INPUTS.physical(np.outer([z, z + gain], np.ones(5)))
    assert (low <= high).all() and np.isfinite([low, high]).all()
    assert (low >= [0, 0, 0, -np.inf, 1]).all() and (high <= [7, np.inf, 1, np.inf, np.inf]).all()
    assert HISTOGRAM.cdf(low[0]) == pytest.approx(special.ndtr(z), abs=1e-9)


@pytest.mark.parametrize(
    "law, reason",
    [
        (subclass(CONTINUOUS, _cdf=special.ndtr), "loses its digits in the upper tail"),
        (subclass(CONTINUOUS, _pdf=lambda x: np.exp(-x * x / 2)), "adds up to 2.5"),
    ],
)
def test_a_law_whose_tail_cannot_be_known_is_refused(law, reason):
    with pytest.raises(ValueError, match=f"'load'.*{reason}"):
        r.StaticModel(total, {"load": law}, 1)


def test_an_event_beyond_the_end_of_a_table_is_flagged():
    model = r.StaticModel(total, [OWN_LAWS["kink"][0], stats.norm()], 701)
    fitted = r.ImportanceSampling([37.4, 2], random_state=0).fit(model)
    flagged(fitted.estimate, "further in a tail")


def test_a_law_whose_isf_is_infinite_still_gives_the_right_probability():
    model = r.StaticModel(total, [stats.pearson3(0.5)], stats.gamma.isf(1e-12, 16) / 4 - 4)
    assert_near(r.CrossEntropy(random_state=0).fit(model).estimate(), 1e-12)


ZERO_INFLATED = subclass(
    stats.rv_continuous,
    0,
    _sf=lambda x: 0.3 * np.exp(-x),
    _cdf=lambda x: 1 - 0.3 * np.exp(-x),
    _ppf=lambda q: np.maximum(np.log(0.3 / (1 - q)), 0),
    _isf=lambda q: np.maximum(np.log(0.3 / q), 0),
)


@pytest.mark.parametrize("law", [stats.gamma(0.001), stats.beta(0.001, 10), ZERO_INFLATED])
def test_a_law_with_most_of_its_mass_in_one_float_keeps_its_tail(law):
    z = np.linspace(0.6, 11.4, 40)
    assert law.sf(physical(law, z)) == pytest.approx(special.ndtr(-z), rel=1e-5, abs=0)
    assert (physical(law, -z) < 1e-240).all() and (physical(law, -z) >= 0).all()


def test_a_discrete_mass_beyond_a_wide_gap_is_found():
    law = subclass(
        stats.rv_discrete, 0, _pmf=lambda k: (1 - 1e-6) * (k < 4) / 4 + 1e-6 * (k == 1e5)
    )
    assert physical(law, [4.7, 4.8]).tolist() == [3, 100_000]
