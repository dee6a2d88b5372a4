"""Every estimator on every catalogue problem that it serves."""

from _evidence import measure_each
from _reliability import STATIC

import rareest
from rareest import problems

CHAINS = {
    "walk, 10 steps": problems.gaussian_walk(),
    "walk, 15 steps, 1.6e-12": problems.gaussian_walk(15, 27),
    "running maximum": problems.running_maximum(),
    **{f"fibre, {a}": problems.optical_fibre(threshold=a) for a in (5, 6, 7, 7.5, 8)},
}
HITTING = {
    **{f"double well, β = {beta}": problems.double_well(beta) for beta in (5, 15, 40)},
    **{f"drifted walk, β = {beta}": problems.drifted_walk(beta) for beta in (8, 24)},
    "gambler's ruin": problems.gamblers_ruin(),
    **{f"tandem queue, {n}": problems.tandem_queue(n) for n in (15, 25, 50)},
    **{f"three-hole, β = {beta}": problems.three_hole(beta) for beta in (1.67, 4.1)},
}
CONSTANTS = {
    "tube": problems.tube(),
    "self-avoiding walks, 20 steps": problems.self_avoiding_walk(20),
    "self-avoiding walks, 30 steps": problems.self_avoiding_walk(),
    "self-avoiding walks, by Rosenbluth": problems.self_avoiding_walk(rosenbluth=True),
    "harmonic Gibbs measure": problems.harmonic_gibbs(),
}
SOME_CHAINS = {name: CHAINS[name] for name in ("walk, 10 steps", "running maximum", "fibre, 7")}


def _counted(models):
    """Plain Monte Carlo, where its default size can expect some hits."""
    common = {name: model for name, model in models.items() if model.reference > 3e-4}
    yield from measure_each(rareest.MonteCarlo(), common, 200)


def _other_splitting(models, **options):
    yield from measure_each(rareest.LastParticle(), models, 100)
    yield from measure_each(rareest.FixedEffortSplitting(**options), models, 100)
    yield from measure_each(rareest.FixedSplitting(**options), models, 100)


def chains():
    yield from measure_each(rareest.InteractingParticles(), CHAINS, 400)
    yield from measure_each(rareest.AdaptiveSplitting(), SOME_CHAINS, 200)
    yield from measure_each(rareest.CrossEntropy(), SOME_CHAINS, 100)
    yield from _other_splitting(SOME_CHAINS)
    yield from _counted(CHAINS)


def static():
    yield from measure_each(rareest.AdaptiveSplitting(), STATIC, 400)
    yield from _other_splitting(STATIC)
    yield from _counted(STATIC)


def cross_entropy():
    yield from measure_each(rareest.CrossEntropy(), STATIC, 200)


def tempering():
    """A small population, since that is where a bias would show."""
    yield from measure_each(rareest.TemperedSMC(n_particles=500), STATIC | SOME_CHAINS, 100)


def hitting():
    yield from measure_each(rareest.AdaptiveSplitting(n_particles=2000), HITTING, 200)
    yield from _other_splitting(HITTING, n_particles=2000)
    yield from _counted(HITTING)


def ensemble():
    estimator = rareest.WeightedEnsemble(importance=rareest.LearnedImportance())
    yield from measure_each(estimator, SOME_CHAINS | HITTING, 100)


def constants():
    *chained, gibbs = ({name: model} for name, model in CONSTANTS.items())
    for models in chained:
        yield from measure_each(rareest.InteractingParticles(), models, 400)
    yield from measure_each(rareest.TemperedSMC(), gibbs, 400)
    yield from measure_each(rareest.TemperedSMC(normalizer="path"), gibbs, 100)
    yield from measure_each(rareest.MonteCarlo(), {"tube, 5 steps": problems.tube(5)}, 200)


def auto_static():
    yield from measure_each(rareest.AutoEstimator(rtol=0.1), STATIC, 200)


def auto():
    yield from measure_each(rareest.AutoEstimator(rtol=0.1), CHAINS | HITTING | CONSTANTS, 100)
