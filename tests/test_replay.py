"""``to_static``: a chain as a function of the normals that drive its start and its steps."""

import numpy as np
import pytest
from helpers import (
    FALSE_ALARM,
    add,
    assert_near,
    assert_sound,
    identity,
    replicates,
    walk,
    walk_with_rng,
)
from scipy import special, stats
from shared_models import HUGE_STEP

import rareest as r

DRAWS = {
    "random": (),
    "uniform": (-1, 3),
    "standard_normal": (),
    "normal": (1, 2),
    "lognormal": (0.5, 0.3),
    "standard_exponential": (),
    "exponential": (3,),
    "pareto": (2.5,),
    "weibull": (1.7,),
    "rayleigh": (2,),
    "power": (3,),
    "gumbel": (1, 2),
    "laplace": (1, 2),
    "logistic": (1, 2),
    "standard_cauchy": (),
    "standard_t": (3,),
    "triangular": (0, 1, 4),
    "standard_gamma": (0.5,),
    "gamma": (2, 3),
    "chisquare": (4,),
    "beta": (2, 0.7),
    "geometric": (0.2,),
    "poisson": (3.5,),
    "binomial": (12, 0.3),
    "negative_binomial": (3, 0.4),
    "integers": (2, 9),
    "choice": ([1.0, 5.0, 7.0],),
}
OF_VECTORS = {
    "dirichlet": ([1, 2, 3],),
    "multinomial": (9, [0.2, 0.5, 0.3]),
    "multivariate_normal": ([0, 1, 2], np.eye(3) + 0.5),
}


def driven(step, n_steps=1, threshold=1, **options):
    """The chain as a static model, in which normals drive its draws."""
    return walk_with_rng(step, n_steps=n_steps, threshold=threshold, **options).to_static()


@pytest.mark.parametrize("name", DRAWS | OF_VECTORS)
def test_replayed_draws_have_numpys_law(name):
    def step(x, t, rng):
        values = getattr(rng, name)(*(DRAWS | OF_VECTORS)[name], size=len(x))
        return x + (values @ [1, -2, 0.5] if name in OF_VECTORS else values)

    model = driven(step)
    rng = np.random.default_rng(0)
    replayed = model.score(rng.standard_normal((20_000, model.inputs)))
    assert stats.ks_2samp(replayed, step(np.zeros(20_000), 1, rng)).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    "name, law",
    [
        ("exponential", stats.expon(scale=3)),
        ("pareto", stats.lomax(2.5)),
        ("gamma", stats.gamma(2, scale=3)),
        ("standard_t", stats.t(3)),
    ],
)
def test_the_far_tail_keeps_its_digits(name, law):
    model = driven(lambda x, t, rng: getattr(rng, name)(*DRAWS[name], size=len(x)))
    z = np.array([6.0, 9.0, 11.0])
    assert law.logsf(model.score(z[:, None])) == pytest.approx(stats.norm.logsf(z), rel=1e-6)


def test_splitting_the_noise_finds_a_far_out_start():
    model = r.ChainModel(
        lambda n, rng: rng.normal(0, 3, n), lambda x, t, rng: rng.normal(x), identity, 7, 20
    ).to_static()
    assert model.inputs == 8
    assert_sound(replicates(r.AdaptiveSplitting(n_particles=3000), model, 60), stats.norm.sf(5))


def test_splitting_the_noise_finds_one_huge_step():
    fitted = r.AdaptiveSplitting(random_state=0).fit(HUGE_STEP.to_static())
    assert_near(fitted.estimate(), HUGE_STEP.reference)


def test_one_particle_at_a_time_may_draw_as_it_likes():
    def step(x, t, rng):
        return x + (rng.normal() if rng.random() < 0.5 else sum(rng.normal(size=4)) / 2)

    model = driven(step, 2, 3.2 * 2**0.5, vectorized=False)
    estimate = r.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model).estimate()
    assert_near(estimate, stats.norm.sf(3.2))


def for_some_only(x, t, rng):
    jumps = rng.random(len(x)) < 0.5
    x[jumps] += rng.exponential(size=jumps.sum())
    return x


@pytest.mark.parametrize(
    "step, match",
    [
        (for_some_only, "Draw for every particle"),
        (lambda x, t, rng: x + rng.zipf(3, len(x)), "rng.zipf"),
        (lambda x, t, rng: rng.permutation(rng.normal(x)), "ties the particles"),
        (lambda x, t, rng: rng.normal(x) + np.random.rand(len(x)), "another source"),  # noqa: NPY002
    ],
)
def test_what_cannot_be_replayed_is_refused(step, match):
    with pytest.raises(r.ModelError, match=match):
        driven(step, 3)


def test_a_chain_is_a_function_of_its_noise():
    static = walk(add, identity, 4, 6).to_static(store_paths=True)
    fitted = r.AdaptiveSplitting(n_particles=2000, random_state=0).fit(static)
    assert_near(fitted.estimate(), special.ndtr(-3))
    paths = fitted.conditional_sample(10)
    assert paths.shape == (10, 5) and (paths[:, -1] >= 6).all() and fitted.n_calls_ % 4 == 0
