"""Advice for an error's message, when what was given as an input is not a distribution."""

from typing import Any

import numpy as np
from scipy import stats


def remedy_for(given: Any) -> str:
    kind = type(given)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        return f"Give it its parameters, as in scipy.stats.{given.name}({given.shapes})"
    if kind.__name__ in ("ECDFResult", "EmpiricalDistributionFunction", "KernelDensity", "Sample"):
        return "Give the measurements themselves to rareest.from_data"
    if isinstance(given, np.ndarray | list | tuple) or hasattr(given, "to_numpy"):
        return (
            "If these are measurements, use rareest.from_data(sample). If they are constants, give "
            "each as a number, or keep them in the score"
        )
    if isinstance(given, str):
        return "Give the distribution and not its name, as in rareest.lognormal(mean, std)"
    if kind.__name__ == "CustomInputs":
        return "CustomInputs stand for all the inputs, so draw the others in its sample too"
    if kind.__module__.startswith("openturns"):
        return "Of OpenTURNS' objects, give a distribution, as from getDistribution()"
    if hasattr(given, "rvs") or hasattr(given, "sample") or hasattr(given, "resample"):
        return (
            "Build it from marginals with GaussianCopula or StudentCopula, or as a dict in which "
            "each law is a function of those before; or draw it with CustomInputs(sample, logpdf)"
        )
    if callable(given):
        return (
            "A function that returns a law must follow the inputs that it reads, in a dict or a "
            "list and outside any copula. One that draws values belongs in CustomInputs"
        )
    return "Use a list or dict of those, a GaussianCopula, from_data or CustomInputs"
