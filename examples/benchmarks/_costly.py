"""Static problems whose calls are dear or whose score misleads; the former beside OpenTURNS."""

import multiprocessing
from contextlib import suppress
from multiprocessing import Pool

import numpy as np
from _limit_states import COSTLY, MISLEADING
from _reliability import RELIABILITY
from _report import header, row, scaled, settings
from _study import COLUMNS, study

import rareest
from rareest import problems
from rareest.models._base import views_of

PEER_CALLS = 20_000  # after which its importance sampling is stopped
PEER_RUNS = 6
PEER_SECONDS = 30  # for one run, which is the limit that rareest keeps to


def _table(title, estimator, models, runs):
    header(title, COLUMNS, "median calls", "median seconds")
    for name, model in models.items():
        found = study(estimator, model, runs)
        row(name, found, f"{np.median(found.calls):,.0f}", f"{np.median(found.seconds):.2g}")


def costly():
    _table("`costly=True`", rareest.AutoEstimator(rtol=0.1, costly=True), COSTLY | RELIABILITY, 40)
    _table("by default", rareest.AutoEstimator(rtol=0.1), COSTLY, 40)


def lines():
    smooth = {name: model for name, model in COSTLY.items() if name != "first passage"}
    _table("`LineSampling()`", rareest.LineSampling(), smooth | RELIABILITY, 200)


def misleading():
    deep = {
        "linear, 1e-30": problems.linear(10, 11.464),
        "sum, 1e-30": problems.exponential_sum(10, 97.6),
    }
    _table("`AdaptiveSplitting()`", rareest.AdaptiveSplitting(), MISLEADING | deep, 100)
    _table("`AutoEstimator(rtol=0.1)`", rareest.AutoEstimator(rtol=0.1), MISLEADING, 100)


def _form_and_sampling(ot, event, function, dim):
    start = ot.Normal(dim).getRealization() * 0.01  # some have no gradient at the origin
    solver = ot.Cobyla() if dim <= 2 else ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    solver.setMaximumCallsNumber(PEER_CALLS)
    solver.setCheckStatus(False)
    form = ot.FORM(solver, event)
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(20)
    sampling.setMaximumOuterSampling(PEER_CALLS // 20)
    sampling.setMaximumCoefficientOfVariation(0.1)
    return sampling


def _active_learning(ot, event, function, dim):
    """Its Matérn process and U function, around its subset simulation, from a wide design."""
    from openturns import experimental

    design = ot.LHSExperiment(ot.Normal([0.0] * dim, [2.0] * dim), max(12, 2 * dim)).generate()
    covariance = ot.MaternModel([3.0] * dim, 2.5)
    basis = ot.ConstantBasisFactory(dim).build()
    fitter = ot.GaussianProcessFitter(design, function(design), covariance, basis)
    inner = ot.SubsetSampling(event)
    inner.setMaximumOuterSampling(10)
    inner.setBlockSize(500)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    learning = experimental.ActiveLearningReliabilityAlgorithm(fitter, inner, criterion)
    learning.setSimulationAlgorithmSeed(int(ot.RandomGenerator.IntegerGenerate(1, 10**6)[0]))
    learning.setMaximumIterations(200)
    learning.setConvergenceCriterion(learning.PROBABILITY_UNCERTAINTY)
    learning.setConvergenceCriterionThreshold(0.1)
    return learning


def _peer_run(make, name, seed):
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    model = RELIABILITY[name]
    latent = views_of(model).latent()
    calls = []

    def g(points):
        calls.append(len(points))
        return -latent.scores(latent.inputs.physical(np.array(points)))[:, None]

    function = ot.PythonFunction(latent.dim, 1, func_sample=g)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(latent.dim)))
    algorithm = make(ot, ot.ThresholdEvent(output, ot.Less(), 0.0), function, latent.dim)
    algorithm.run()
    result = algorithm.getResult()
    miss = result.getProbabilityEstimate() - model.reference
    return sum(calls), miss / model.reference, abs(miss) <= result.getConfidenceLength(0.95) / 2


def _peer(make, name):
    """Its median calls, its root mean square error and its coverage, over the runs that end."""
    rows = []
    for k in range(scaled(PEER_RUNS)):
        with Pool(1) as pool, suppress(TypeError, RuntimeError, multiprocessing.TimeoutError):
            run = pool.apply_async(_peer_run, (make, name, settings.seed + k))
            rows.append(run.get(PEER_SECONDS))
        if k > len(rows):  # two have failed
            break
    if not rows:
        return "no run ended", "", ""
    calls, errors, covered = np.transpose(rows)
    error = np.sqrt(np.mean(errors**2))
    return f"{np.median(calls):,.0f}", f"{error:.0%}", f"{covered.sum():.0f} of {len(rows)}"


def costly_peers():
    header(
        "problem",
        "FORM + sampling: calls | error | covers",
        "active learning: calls | error | covers",
    )
    for name, model in RELIABILITY.items():
        is_small = views_of(model).latent().dim <= 10
        learning = _peer(_active_learning, name) if is_small else ("not tried", "", "")
        row(name, *_peer(_form_and_sampling, name), *learning)
