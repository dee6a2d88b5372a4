"""The statistical checks can fail: each estimator passes, is broken on purpose, and then fails."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_sound, replicates, ruin, ruin_chance

import rareest as r
from rareest import problems
from rareest._calibration import Trust
from rareest.estimators.particles._weights import Weights
from rareest.estimators.sampling import _importance_sampling, _mixture
from rareest.estimators.splitting import _adaptive_splitting
from rareest.estimators.splitting._path_population import PathPopulation
from rareest.estimators.tempering._population import TemperedPopulation
from rareest.results._parts import Families


def spoil(monkeypatch, owner, name, change):
    """Replace a function's result by ``change(result, *arguments)``."""
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: change(function(*a, **k), *a))


def undo_too_little(patch):
    spoil(patch, Weights, "untwisted", lambda w, self: w + 0.02 * self.resampled)


def ignore_ties(patch):
    spoil(patch, _adaptive_splitting, "share_out", lambda o, *_: replace(o, log_mean=np.log(10)))


def forget_the_families(patch):
    def orphaned(sample, *_):
        n = len(sample.log_weights)
        return replace(sample, families=Families.of_one_each(n, n))

    spoil(patch, PathPopulation, "sample", orphaned)


def forget_the_wide_component(patch):
    spoil(patch, _mixture.Mixture, "log_ratios", lambda w, *_: w + np.log(0.9))


def keep_the_tempering_factor(patch):
    def tilted(sample, self):
        return replace(sample, log_weights=self.weights.twisted())

    spoil(patch, TemperedPopulation, "sample", tilted)


def flip_a_sign(patch):
    spoil(patch, _importance_sampling, "shift_log_ratio", lambda w, _, shift: w + shift @ shift)


def flag_everything(patch):
    patch.setattr(Trust, "MIN_FAMILIES", np.inf)


FAULTS = {
    undo_too_little: (r.InteractingParticles(n_particles=2000), problems.gaussian_walk()),
    ignore_ties: (r.AdaptiveSplitting(n_particles=2000), problems.binomial(12, 9, 0.3)),
    forget_the_families: (r.AdaptiveSplitting(n_particles=500), ruin(reference=ruin_chance(12))),
    forget_the_wide_component: (
        r.CrossEntropy(n_samples=1000, n_components=1),
        problems.linear(2, 3),
    ),
    keep_the_tempering_factor: (r.TemperedSMC(n_particles=300), problems.linear(2, 3)),
    flip_a_sign: (r.ImportanceSampling(0.3, n_samples=1000), problems.linear(1, 1)),
    flag_everything: (r.LastParticle(n_particles=100, n_moves=5), problems.linear(2, 2)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_estimator_is_caught(fault, monkeypatch):
    estimator, model = FAULTS[fault]
    assert_sound(replicates(estimator, model, 60), model.reference, most_flagged=0.2)
    fault(monkeypatch)
    broken = replicates(estimator, model, 60)
    with pytest.raises(AssertionError):
        assert_sound(broken, model.reference, most_flagged=0.2)
