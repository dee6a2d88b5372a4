"""Splitting and cross-entropy on static problems, beside OpenTURNS with the same NumPy scores."""

import time
from functools import partial

import numpy as np
from _limit_states import COSTLY
from _report import header, row, say, scaled, settings
from _study import peak_memory, study
from scipy import special, stats

import rareest
from rareest import problems

PEER_CALLS = 200_000  # forty levels; with several regions, the peer's cross-entropy may never end


def _linear(x):
    return x.sum(axis=1) / np.sqrt(x.shape[1])


def _exponential_sum(x):
    return -special.log_ndtr(-x).sum(axis=1)


def _total(x):
    return x.sum(axis=1)


def _cone(x):
    return np.abs(x[:, 0]) / np.sqrt(np.einsum("ij,ij->i", x, x))


def _model(score, dim, threshold, reference):
    return rareest.StaticModel(score, dim, threshold, reference=reference)


def _subset(ot, event, dim):
    algorithm = ot.SubsetSampling(event)
    algorithm.setMaximumOuterSampling(10)  # 5,000 a level; one single block does far worse
    algorithm.setBlockSize(500)
    return algorithm


def _cross_entropy(ot, event, dim):
    algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.3)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(500)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return algorithm


def _openturns(make, model, runs):
    """How many of the peer's runs ended, and their relative MSE, calls, seconds and coverage."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(settings.seed)
    dim, rows = model.inputs, []
    for _ in range(runs):
        calls = []

        def score(points, calls=calls):
            calls.append(len(points))
            if sum(calls) > PEER_CALLS:
                raise TimeoutError
            return model.score(np.asarray(points))[:, None]

        start = time.perf_counter()
        function = ot.PythonFunction(dim, 1, func_sample=score)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dim)))
        algorithm = make(ot, ot.ThresholdEvent(output, ot.GreaterOrEqual(), model.threshold), dim)
        try:
            algorithm.run()
        except (TypeError, RuntimeError, TimeoutError):  # a negative variance, or no end
            continue
        result, seconds = algorithm.getResult(), time.perf_counter() - start
        miss = result.getProbabilityEstimate() - model.reference
        covered = abs(miss) <= result.getConfidenceLength(0.95) / 2
        rows.append(((miss / model.reference) ** 2, sum(calls), seconds, covered))
    return len(rows), *np.mean(rows or [[np.nan] * 4], axis=0)


def _compare(name, make, estimator, models, peer_runs):
    runs, mse, calls, seconds, coverage = _openturns(make, models["rareest"], scaled(peer_runs))
    peer = mse * seconds
    figures = f"{coverage:.0%}", f"{mse * calls:,.0f}", f"{peer:.2g}", 1
    row(name, "OpenTURNS", runs, *(figures if runs else ("no run ended", "", "", "")))
    for label, model in models.items():
        ours = study(estimator, model, 400, n_jobs=1)
        work = ours.mse * ours.seconds.mean()
        figures = f"{ours.mse * ours.calls.mean():,.0f}", f"{work:.2g}"
        ratio = f"{peer / work:,.1f}" if runs else ""
        row("", label, len(ours.ratio), f"{ours.covered.mean():.0%}", *figures, ratio)


COLUMNS = "problem | tool | runs | coverage | MSE × calls | MSE × seconds | times faster"


def static():
    header(COLUMNS)
    estimator, cone = rareest.AdaptiveSplitting(), problems.double_cone()
    total = _model(_total, [stats.expon()] * 10, 35, 1.82137e-7)
    for name, model, runs, others in [
        ("linear, d = 2", _model(_linear, 2, 5, special.ndtr(-5)), 300, {}),
        ("linear, d = 100", _model(_linear, 100, 6, special.ndtr(-6)), 200, {}),
        (
            "exponential sum",
            _model(_exponential_sum, 10, 35, total.reference),
            300,
            {"rareest, exponential inputs": total},
        ),
        ("double cone", _model(_cone, 20, 0.95, cone.reference), 150, {"rareest, compiled": cone}),
    ]:
        _compare(name, _subset, estimator, {"rareest": model, **others}, runs)
    peaks = [
        peak_memory(f"AdaptiveSplitting().fit(problems.linear(1000, {level})).estimate()")
        for level in (4, 9)
    ]
    say(f"\nPeak memory with 1,000 inputs and 10,000 particles: {peaks[0]} over 4 levels, ")
    say(f"and {peaks[1]} over 18.")


def cross_entropy():
    header(COLUMNS)
    for name, model, runs in [
        ("linear, d = 10", _model(_linear, 10, 5, special.ndtr(-5)), 200),
        ("RP111", _model(lambda x: np.abs(x[:, 0] * x[:, 1]), 2, 12.5, 8.035085965e-7), 20),
    ]:
        _compare(name, _cross_entropy, rareest.CrossEntropy(), {"rareest": model}, runs)


def _marginal_for(ot, law):
    mean, std = law.mean(), law.std()
    return {
        "norm": lambda: ot.Normal(mean, std),
        "lognorm": lambda: ot.LogNormalMuSigma(mean, std).getDistribution(),
        "gumbel_r": lambda: ot.GumbelMuSigma(mean, std).getDistribution(),
    }[law.dist.name]()


def _form_and_sampling(ot, g, inputs, rtol):
    """Its quickest set-up: a vectorised function, gradients in one batch, and large blocks."""
    function = ot.PythonFunction(inputs.getDimension(), 1, func_sample=g)
    steps = inputs.getStandardDeviation() * 1e-6
    function.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, function.getEvaluation()))
    output = ot.CompositeRandomVector(function, ot.RandomVector(inputs))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(inputs.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    form.run()
    sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampling.setBlockSize(500)
    sampling.setMaximumOuterSampling(1000)
    sampling.setMaximumCoefficientOfVariation(rtol)
    sampling.run()
    return sampling.getResult().getProbabilityEstimate()


def to_an_accuracy():
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(settings.seed)
    rng = np.random.default_rng(settings.seed)
    header("problem | tool | real error | milliseconds | times the peer's")
    for name in ("oscillator", "truss"):
        model = COSTLY[name]
        is_named = isinstance(model.inputs, dict)
        laws = model.inputs.values() if is_named else model.inputs
        inputs = ot.JointDistribution([_marginal_for(ot, law) for law in laws])

        def g(points, model=model, is_named=is_named):
            x = np.asarray(points)
            x = dict(zip(model.inputs, x.T, strict=True)) if is_named else x
            return -model.score(x)[:, None]

        def ours(model=model):
            return rareest.AutoEstimator(rtol=0.05, random_state=rng).fit(model).estimate().value

        tools = {"OpenTURNS": partial(_form_and_sampling, ot, g, inputs, 0.05), "rareest": ours}
        found = {tool: [] for tool in tools}
        for _ in range(scaled(200)):  # in turns, so that both see the same machine
            for tool, run in tools.items():
                start = time.perf_counter()
                miss = run() / model.reference - 1
                found[tool].append((miss**2, 1e3 * (time.perf_counter() - start)))
        peer_time = np.median(found["OpenTURNS"], axis=0)[1]
        for tool, rows in found.items():
            error, taken = np.mean(rows, axis=0)[0] ** 0.5, np.median(rows, axis=0)[1]
            row(name, tool, f"{error:.1%}", f"{taken:.1f}", f"{taken / peer_time:.2f}")
