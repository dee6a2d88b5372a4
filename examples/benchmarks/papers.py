"""Repeat the source papers' experiments, and write the tables of docs/papers.md."""

import math

import numpy as np
from _processes import BOX, WALK
from _report import chosen, fill, header, row, scaled
from _study import each_seed, seeds_for, study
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


def _variance(found):
    """The relative variance of one run, and its standard error."""
    squares = (found.ratio - 1) ** 2
    return squares.mean(), squares.std() / math.sqrt(len(squares))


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


def _goes_high(paths):
    """Whether each path is above y = 0.75 when it first passes x = 0."""
    return [path[np.argmax(path[:, 0] > 0), 1] > 0.75 for path in paths]


def committor():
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

        names, counts = np.unique(each_seed(winner, n, 100), return_counts=True)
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
    cases = [("walk", WALK, p, 1000) for p in (IncrementPotential(1.4), "auto", LearnedPotential())]
    cases += [(f"walk, score × {unit:g}", _scaled_walk(unit), "auto", 1000) for unit in (1e6, 1e-6)]
    cases += [("oscillator", oscillator(), p, 300) for p in ("auto", LearnedPotential())]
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


SECTIONS = [exact_variance, search, potentials, last_particle, importance, committor]

if __name__ == "__main__":
    fill("papers.md", chosen(__doc__, SECTIONS))
