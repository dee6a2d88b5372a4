"""Every estimator on every catalogue problem that it serves."""

from _reliability import STATIC
from _report import header, row, say
from _study import COLUMNS, study

import rareest
from rareest import problems

SECONDS = 1.0  # for a row that is there for completeness, and not behind any headline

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
    "the same, by Rosenbluth": problems.self_avoiding_walk(rosenbluth=True),
    "harmonic Gibbs measure": problems.harmonic_gibbs(),
}


def table(estimator, models, runs=200, full=()):
    """``full`` names the problems that get all their runs, however long that takes."""
    say(f"\n**`{estimator}`**")
    header("problem", COLUMNS)
    for name, model in models.items():
        row(name, study(estimator, model, runs, seconds=None if name in full else SECONDS))


def counted(models):
    """Plain Monte Carlo, where its default size can expect some hits."""
    table(rareest.MonteCarlo(), {k: m for k, m in models.items() if m.reference > 3e-4})


def chains():
    table(rareest.InteractingParticles(), CHAINS, 400, full=CHAINS)
    for estimator in (
        rareest.AdaptiveSplitting(),
        rareest.LastParticle(),
        rareest.FixedEffortSplitting(),
        rareest.FixedSplitting(),
        rareest.CrossEntropy(),
    ):
        table(estimator, {k: CHAINS[k] for k in ("walk, 10 steps", "running maximum", "fibre, 7")})
    counted(CHAINS)


def static():
    table(rareest.AdaptiveSplitting(), STATIC, 400, full=STATIC)
    for estimator in (
        rareest.LastParticle(),
        rareest.FixedEffortSplitting(),
        rareest.FixedSplitting(),
    ):
        table(estimator, STATIC)
    counted(STATIC)


def cross_entropy():
    table(rareest.CrossEntropy(), STATIC, full=STATIC)


def tempering():
    """A small population, since that is where a bias would show."""
    chained = {k: CHAINS[k] for k in ("walk, 10 steps", "running maximum", "fibre, 7")}
    models = {**STATIC, **chained}
    table(rareest.TemperedSMC(n_particles=500), models, 100, full=models)


def hitting():
    table(
        rareest.AdaptiveSplitting(n_particles=2000),
        HITTING,
        full=set(HITTING) - {"double well, β = 40"},
    )
    for estimator in (
        rareest.LastParticle(),
        rareest.FixedEffortSplitting(n_particles=2000),
        rareest.FixedSplitting(n_particles=2000),
    ):
        table(estimator, HITTING)
    counted(HITTING)


def ensemble():
    table(rareest.WeightedEnsemble(importance=rareest.LearnedImportance()), {**CHAINS, **HITTING})


def constants():
    *chained, gibbs = CONSTANTS
    table(rareest.InteractingParticles(), {k: CONSTANTS[k] for k in chained}, 400, full=chained)
    table(rareest.TemperedSMC(), {gibbs: CONSTANTS[gibbs]}, 400, full=[gibbs])
    table(rareest.TemperedSMC(normalizer="path"), {gibbs: CONSTANTS[gibbs]})
    table(rareest.MonteCarlo(), {"tube, 5 steps": problems.tube(5)})
