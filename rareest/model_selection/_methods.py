"""The methods in ``AutoEstimator``'s race. A new one is one more entry of ``METHODS``."""

from rareest.estimators import (
    ActiveLearning,
    AdaptiveSplitting,
    CrossEntropy,
    InteractingParticles,
    LineSampling,
    MonteCarlo,
    TemperedSMC,
    WeightedEnsemble,
)
from rareest.estimators.design_point._base import is_smooth
from rareest.guides._learned_importance import LearnedImportance
from rareest.guides._learned_potential import LearnedPotential
from rareest.model_selection import _entry_costs as costs
from rareest.model_selection._method import (
    Method,
    has_event,
    has_few_inputs,
    has_many_inputs,
    has_rates,
    is_chain,
    is_chain_event,
    is_decided_at_the_end,
    is_movable,
    is_path_event,
    is_static_event,
    may_hide_routes,
    most_draws,
    most_paths,
    paths_stop,
)
from rareest.models._views import Views

# For a model with no threshold there is no race, and the first that suits it runs alone.
METHODS = (
    Method(
        AdaptiveSplitting,
        "n_particles",
        costs.N_STATIC,
        lambda views: is_movable(views) and views.goal.has_score,
        costs.splitting_inputs,
        opens=True,
        is_witness=True,
    ),
    Method(
        ActiveLearning,
        "rtol",
        1,
        has_few_inputs,
        costs.learning_a_surrogate,
        opens=True,
        if_costly=True,
    ),
    Method(
        LineSampling,
        "rtol",
        1,
        lambda views: is_static_event(views) and is_smooth(views.latent()),
        costs.finding_a_direction,
        opens=True,
        options=lambda n, views: {"max_lines": costs.most_lines(n)},
        if_costly=True,
    ),
    Method(
        LineSampling,
        "rtol",
        1,
        lambda views: has_many_inputs(views) and is_smooth(views.latent()),
        costs.finding_a_direction,
        needs_witness=True,
        options=lambda n, views: {"max_lines": costs.most_lines(n)},
        if_costly=False,
    ),
    Method(
        CrossEntropy,
        "n_samples",
        1500,
        has_few_inputs,
        costs.fitting_a_small_proposal,
        opens=True,
        needs_witness=True,
        options=lambda n, views: {"n_per_level": costs.round_size(n, views.latent().dim)},
    ),
    Method(CrossEntropy, "n_samples", 1000, has_rates, opens=True),
    Method(
        TemperedSMC,
        "n_particles",
        1000,
        lambda views: is_movable(views) and not views.goal.has_score,
        opens=True,
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        is_path_event,
        costs.one_sweep,
        opens=True,
        guide="importance",
    ),
    Method(
        InteractingParticles,
        "n_particles",
        1000,
        is_chain,
        costs.tuning_a_potential,
        opens=True,
        tuned="potential",
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        may_hide_routes,
        costs.search_for_routes,
        favour=30.0,  # a run on the score that misses a route looks cheap for that very reason
        guide="importance",
        learner=LearnedImportance,
    ),
    Method(
        WeightedEnsemble,
        "n_particles",
        100,
        lambda views: is_path_event(views) and not may_hide_routes(views),
        costs.learning,
        share=0.12,
        guide="importance",
        learner=LearnedImportance,
    ),
    Method(
        InteractingParticles,
        "n_particles",
        500,
        is_decided_at_the_end,
        costs.learning_a_potential,
        guide="potential",
        learner=LearnedPotential,
    ),
    Method(
        AdaptiveSplitting,
        "n_particles",
        costs.N_SPLIT,
        lambda views: paths_stop(views) or is_chain_event(views),
        costs.splitting_paths,
        most_paths,
        share=0.005,  # it is seldom the best, but needs no pilot that could go wrong
    ),
    Method(
        AdaptiveSplitting,
        "n_particles",
        costs.N_SPLIT,
        is_chain_event,
        costs.splitting_noise,
        share=0.2,
        on_noise=True,
        is_witness=True,
    ),
    Method(
        CrossEntropy,
        "n_samples",
        4000,
        has_many_inputs,
        costs.fitting_a_proposal,
        share=0.5,
        needs_witness=True,
    ),
    Method(
        CrossEntropy,
        "n_samples",
        2000,
        is_chain_event,
        costs.fitting_a_proposal_to_noise,
        on_noise=True,
        needs_witness=True,
    ),
    Method(
        MonteCarlo,
        "n_samples",
        500,
        lambda views: has_event(views) or (views.process is None and not is_movable(views)),
        costs.counting,
        most_draws,
        favour=1.5,
    ),
)


def methods_for(views: Views, is_costly: bool = False) -> list[Method]:
    suited = [method for method in METHODS if method.if_costly in (None, is_costly)]
    return [method for method in suited if method.suits(views)]
