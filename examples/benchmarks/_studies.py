"""Studies of single claims: exact variances, conditional means, rates, searches."""

import math
from operator import methodcaller

import numpy as np
from _catalogue import CHAINS, CONSTANTS, HITTING
from _reliability import STATIC
from _report import header, row, say, scaled
from _simulators import SIMULATORS
from _study import COLUMNS, seeds_for, study
from joblib import Parallel, delayed
from scipy import special, stats

import rareest
from rareest import (
    AdaptiveSplitting,
    IncrementPotential,
    InteractingParticles,
    LearnedPotential,
    ValuePotential,
    problems,
)

WALK = problems.gaussian_walk()
BOX = [(-2, 2), (-1.5, 2.5)]  # around the three-hole's wells
COLD_THREE_HOLE = 7.69e-8  # at β = 6.67, to 0.8%, by splitting on its Committor


def _each_seed(function, label, runs):
    return Parallel(-1)(delayed(function)(seed) for seed in seeds_for(label, n=scaled(runs)))


def _variance(found):
    """The relative variance of one run, and its standard error."""
    squares = (found.ratio - 1) ** 2
    return squares.mean(), squares.std() / math.sqrt(len(squares))


def coverage():
    header("walk | potential | resampling", COLUMNS)
    long = problems.gaussian_walk(100, 47.4)
    cases = [
        (model, "auto", scheme)
        for model in (WALK, long)
        for scheme in ("systematic", "stratified", "residual", "multinomial", "acceptance")
    ]
    cases += [(WALK, IncrementPotential(alpha), "systematic") for alpha in (2, 2.5, 3, 5)]
    cases += [(WALK, ValuePotential(beta), "systematic") for beta in (0.4, 0.6)]
    cases += [(long, IncrementPotential(alpha), "systematic") for alpha in (0.8, 1.5)]
    for model, potential, scheme in cases:
        estimator = InteractingParticles(n_particles=2000, potential=potential, resampling=scheme)
        row(f"{model.n_steps} steps", f"`{potential}`", scheme, study(estimator, model, 600))

    header("other questions, on the 10-step walk", COLUMNS)
    estimator = InteractingParticles(store_paths=True)
    for name, truth, question in [
        (
            "mean of X₅ given the event",
            7.808740,
            lambda f: f.conditional_expectation(lambda x: x[:, 5]),
        ),
        ("P(X₁₀ ≥ 12)", special.ndtr(-12 / 10**0.5), lambda f: f.estimate(12)),
        ("quantile at 1e-7", -special.ndtri(1e-7) * 10**0.5, lambda f: f.tail_quantile(1e-7)),
    ]:
        row(name, study(estimator, WALK, 400, truth, question))


def exact_variance():
    header("potential | exact n·Var | measured | claimed")
    exact = {0.8: 7.73e-10, 1: 3.26e-10, 1.2: 1.97e-10, 1.4: 1.654e-10, 1.6: 1.91e-10, 2: 7.14e-10}
    cases = [
        (ValuePotential(0.22), 2.988e-9),
        *((IncrementPotential(a), v) for a, v in exact.items()),
    ]
    for potential, variance in cases:
        n = 20_000
        estimator = InteractingParticles(
            n_particles=n, potential=potential, resampling="multinomial", ess_threshold=1
        )
        found, unit = study(estimator, WALK, 2000), n * WALK.reference**2
        real, error = _variance(found)
        row(
            f"`{potential}`",
            f"{variance:.3g}",
            f"{real * unit:.3g} ± {error * unit:.1g}",
            f"{np.mean(found.error**2) * unit:.3g}",
        )


def last_particle():
    header(
        "particles | variance / P² | in theory",
        "coverage of the Poisson interval | of the family interval | flagged",
    )
    cone = problems.double_cone()
    for n in (100, 200, 500, 1000):
        family, poisson = (
            study(rareest.LastParticle(n_particles=n, n_moves=20, interval=interval), cone, 200)
            for interval in ("family", "poisson")
        )
        (one, first), (other, second) = _variance(family), _variance(poisson)
        row(
            n,
            f"{(one + other) / 2:.4f} ± {math.hypot(first, second) / 2:.4f}",
            f"{cone.reference ** (-1 / n) - 1:.4f}",
            f"{poisson.covered.mean():.1%}",
            f"{family.covered.mean():.1%}",
            f"{1 - family.reliable.mean():.0%}",
        )


def durations():
    header("mean duration of reactive paths", COLUMNS)
    for beta, truth in {5: 1.279711, 15: 1.713915, 40: 2.048463}.items():
        estimator, model = AdaptiveSplitting(n_particles=2000), problems.double_well(beta)
        found = study(estimator, model, 50, truth, lambda f: f.reactive_paths().mean_duration())
        row(f"double well, β = {beta}", found)


def _goes_high(paths):
    """Whether each path is above y = 0.75 when it first passes x = 0."""
    return [path[np.argmax(path[:, 0] > 0), 1] > 0.75 for path in paths]


def committor():
    rows = []
    header(
        "three-hole | probability from (-0.75, 0) | upper channel's share from there",
        "from the equilibrium crossings",
    )
    for beta in (1.67, 6.67):
        model, seeds = problems.three_hole(beta), seeds_for(beta, n=3)
        guide = rareest.Committor(model, BOX)
        guided = AdaptiveSplitting(n_particles=20_000, importance=guide)
        pooled = rareest.Replicated(guided, n_runs=scaled(20), n_jobs=-1, random_state=seeds[0])
        long = pooled.fit(model).estimate()
        guided.set_params(store_paths=True, random_state=seeds[1])
        shares = [
            estimator.fit(model).conditional_expectation(_goes_high)
            for estimator in (guided, rareest.TransitionRate(guided, random_state=seeds[2]))
        ]
        row(
            f"β = {beta}",
            f"{long.value:.4g} ± {long.relative_error:.1%}",
            *(f"{share.value:.2f} ± {share.standard_error:.2f}" for share in shares),
        )
        for name, importance in [("x alone", None), ("committor", guide)]:
            estimator = AdaptiveSplitting(n_particles=2000, importance=importance)
            found = study(estimator, model, 200, long.value)
            rows.append((f"β = {beta}", name, found, f"{found.mse * found.calls.mean():,.0f}"))
    header("three-hole | guide", COLUMNS, "MSE × calls")
    for cells in rows:
        row(*cells)


def _direct_rate(beta, dt, rng, n=4000, n_steps=60_000):
    """Count the transitions of walkers that start again in A after each."""
    x, count, burn_in = np.full(n, -1.0), 0, 3000
    for step in range(burn_in + n_steps):
        x += -4 * dt * x * (x * x - 1) + math.sqrt(2 * dt / beta) * rng.standard_normal(n)
        arrived = x >= 1
        count += np.count_nonzero(arrived) * (step >= burn_in)
        x[arrived] = -1.0
    return count / (n * n_steps * dt), count**-0.5


def rate():
    beta, dt = 5, 0.005
    rates = _each_seed(lambda seed: _direct_rate(beta, dt, np.random.default_rng(seed)), "rate", 4)
    truth, error = np.mean(rates, axis=0) / [1, math.sqrt(len(rates))]
    say(f"Direct simulation of the double well, β = {beta}, dt = {dt}: {truth:.4g} ± {error:.1%}.")
    header("rate", COLUMNS)
    for level in (None, -0.8):
        estimator = rareest.TransitionRate(AdaptiveSplitting(n_particles=2000), level=level)
        row(
            f"`level={level}`",
            study(estimator, problems.double_well(beta, dt), 200, truth, lambda f: f.rate()),
        )


def _swapped(x, rng):
    up = rng.random(len(x)) < 0.6
    return x + 2 * up - 1, np.where(up, math.log(0.4 / 0.6), math.log(0.6 / 0.4))


def importance():
    sizes = (10**2, 10**4, 10**6)
    header("a", *(f"log estimate, n = {n:,}" for n in sizes), "log Φ(-a)")
    for a, seed in zip(range(1, 10), seeds_for("table", n=9), strict=True):
        fits = (
            rareest.ImportanceSampling(stats.expon(a), n_samples=n, random_state=seed).fit(
                problems.linear(1, a)
            )
            for n in sizes
        )
        row(a, *(f"{fit.estimate().log_value:.2f}" for fit in fits), f"{special.log_ndtr(-a):.2f}")

    header("problem", COLUMNS, "exact error")
    z, ruin = 15 / math.sqrt(10), problems.gamblers_ruin()
    walk_variance = math.exp(z * z) * special.ndtr(-2 * z) / WALK.reference**2 - 1
    reached = problems.gamblers_ruin(p=0.6).reference  # every path that gets there weighs the same
    for name, proposal, model, variance in [
        ("walk, noise shifted by 1.5", 1.5, WALK, walk_variance),
        ("gambler's ruin, rates swapped", _swapped, ruin, 1 / reached - 1),
    ]:
        found = study(rareest.ImportanceSampling(proposal, n_samples=2000), model, 400)
        row(name, found, f"{math.sqrt(variance / 2000):.1%}")


def _square(x_prev, x, t):
    return x**2


def backward():
    header("steps | method", COLUMNS)
    x, weights = np.polynomial.legendre.leggauss(60)
    kernel = stats.norm.pdf(x[:, None] - x) * weights
    for n_steps, runs in ((50, 400), (300, 100)):
        before, after = [stats.norm.pdf(x) * weights], [np.ones(len(x))]
        for _ in range(n_steps - 1):
            before.append(before[-1] @ kernel)
            after.append(kernel @ after[-1])
        laws = np.array(before) * after[::-1]
        truth = (laws @ x**2 / laws.sum(axis=1)).sum()
        estimator = InteractingParticles(n_particles=200, additive=_square)
        for method in ("backward", "genealogy"):
            question = methodcaller("additive_expectation", method)
            row(n_steps, method, study(estimator, problems.tube(n_steps), runs, truth, question))


def search():
    grid = [
        {"potential": [IncrementPotential()], "potential__alpha": [0, 0.5, 1, 1.4, 2, 3, 5]},
        {"potential": [ValuePotential()], "potential__beta": [0.1, 0.22, 0.4, 1]},
    ]
    header("particles | searches | winners")
    for n in (2000, 10_000):

        def winner(seed, n=n):
            searcher = rareest.GridSearch(
                InteractingParticles(n_particles=n), grid, random_state=seed
            )
            return str(searcher.fit(WALK).best_estimator_.potential.get_params())

        names, counts = np.unique(_each_seed(winner, n, 100), return_counts=True)
        row(
            f"{n:,}",
            counts.sum(),
            ", ".join(f"`{k}`: {c}" for k, c in zip(names, counts, strict=True)),
        )


def _scaled_walk(unit):
    return rareest.ChainModel(
        0.0, WALK.step, lambda x: unit * x, 10, 15 * unit, noise_shape=(), reference=WALK.reference
    )


def oscillator(n_steps=30, dt=0.2, depth=4.5):
    """A noisy spring. Its final position depends on its velocity, which the score ignores."""
    move = np.array([[1 - dt * dt, dt], [-dt, 1]])
    kicks = [np.linalg.matrix_power(move, k)[0] @ [dt, 1] for k in range(n_steps)]
    return rareest.ChainModel(
        [0.0, 0.0],
        lambda x, t, noise: x @ move.T + np.outer(noise, [dt, 1]),
        lambda x: x[:, 0],
        n_steps,
        depth * np.linalg.norm(kicks),
        noise_shape=(),
        reference=special.ndtr(-depth),
    )


def potentials():
    header("model | potential | runs | n·Var | MSE × calls, pilots included | unflagged misses")
    cases = [("walk", WALK, p, 3000) for p in (IncrementPotential(1.4), "auto", LearnedPotential())]
    cases += [(f"walk, score × {unit:g}", _scaled_walk(unit), "auto", 3000) for unit in (1e6, 1e-6)]
    rivals = [IncrementPotential(alpha) for alpha in (0.25, 0.5, 0.75, 1, 1.5)]
    cases += [("oscillator", oscillator(), p, 300) for p in (*rivals, "auto", LearnedPotential())]
    for name, model, potential, runs in cases:
        found = study(InteractingParticles(potential=potential), model, runs)
        real, error = np.multiply(_variance(found), 10_000 * model.reference**2)
        misses = np.mean(~found.covered & found.reliable)
        row(
            name,
            f"`{potential}`",
            len(found.ratio),
            f"{real:.3g} ± {error:.1g}",
            f"{real / 10_000 / model.reference**2 * found.calls.mean():,.0f}",
            f"{misses:.1%}",
        )


def auto():
    header("problem", COLUMNS)
    for name, model in {**CHAINS, **STATIC, **HITTING, **CONSTANTS}.items():
        row(name, study(rareest.AutoEstimator(rtol=0.1), model, 200, seconds=3))


def simulators():
    header("simulator", COLUMNS, "median calls")
    for name, model in SIMULATORS.items():
        found = study(rareest.AutoEstimator(rtol=0.1), model, 30)
        row(name, found, f"{np.median(found.calls):,.0f}")


def two_channels():
    header("three-hole, from x alone", COLUMNS)
    for beta, truth in [(4.1, None), (6.67, COLD_THREE_HOLE)]:
        found = study(rareest.AutoEstimator(rtol=0.1), problems.three_hole(beta), 100, truth)
        row(f"β = {beta}", found)
