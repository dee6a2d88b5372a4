"""OpenTURNS' methods for costly models, on the thirteen problems of its own benchmark."""

import math
import time
from contextlib import suppress

import numpy as np
from _evidence import row_of
from _reliability import RELIABILITY
from _study import Study, each_seed, seeds_for
from joblib import Parallel, delayed

from rareest.models._base import views_of

MOST_CALLS = 20_000  # after which its importance sampling is stopped
MOST_SECONDS = 30  # for one run, which is the limit that rareest keeps to
MOST_INPUTS = 10  # for its active learning; with more, no run ends in time


def _form_and_sampling(ot, event, function, dim):
    start = ot.Normal(dim).getRealization() * 0.01  # some have no gradient at the origin
    solver = ot.Cobyla() if dim <= 2 else ot.AbdoRackwitz()
    solver.setStartingPoint(start)
    solver.setMaximumCallsNumber(MOST_CALLS)
    solver.setCheckStatus(False)
    form = ot.FORM(solver, event)
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(20)
    sampling.setMaximumOuterSampling(MOST_CALLS // 20)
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


def _run(make, name, seed):
    """As a run of a ``Study``, or None if it fails or is too slow. The peer flags nothing."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(int(seed.generate_state(1)[0]))
    truth, latent = RELIABILITY[name].reference, views_of(RELIABILITY[name]).latent()
    calls, start = [], time.process_time()

    def g(points):
        if time.process_time() - start > MOST_SECONDS:
            raise TimeoutError
        calls.append(len(points))
        return -latent.scores(latent.inputs.physical(np.array(points)))[:, None]

    function = ot.PythonFunction(latent.dim, 1, func_sample=g)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(latent.dim)))
    with suppress(TypeError, RuntimeError, TimeoutError):
        algorithm = make(ot, ot.ThresholdEvent(output, ot.Less(), 0.0), function, latent.dim)
        algorithm.run()
        result, seconds = algorithm.getResult(), time.process_time() - start
        value = result.getProbabilityEstimate()
        covered = abs(value - truth) <= result.getConfidenceLength(0.95) / 2
        error = math.sqrt(max(result.getVarianceEstimate(), 0))
        return value / truth, error / truth, covered, True, sum(calls), seconds
    return None


def _rows(make, method, names, runs):
    """A problem is given up if neither of two trial runs ends."""
    for name in names:

        def run(seed, name=name):
            return _run(make, name, seed)

        if any(Parallel(2)(map(delayed(run), seeds_for("trial", method, name, n=2)))):
            ended = list(filter(None, each_seed(run, (method, name), runs)))
            if ended:
                yield row_of(Study.of(ended), "OpenTURNS", method, name)


def peer_sampling():
    yield from _rows(_form_and_sampling, "FORM and sampling", RELIABILITY, 120)


def peer_learning():
    """A run takes many seconds, so its coverage is shown only for all problems together."""
    small = [k for k, model in RELIABILITY.items() if views_of(model).latent().dim <= MOST_INPUTS]
    yield from _rows(_active_learning, "active learning", small, 16)
