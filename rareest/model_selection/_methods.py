"""The methods in ``AutoEstimator``'s race. A new one is one more entry of ``METHODS``."""

from rareest._calibration import Racing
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
    MethodSpec,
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

SPLITTING_PATHS = MethodSpec(
    AdaptiveSplitting,
    size="n_particles",
    first_size=costs.N_SPLIT,
    suits=lambda views: paths_stop(views) or is_chain_event(views),
    entry=costs.splitting_paths,
    largest=most_paths,
    share=0.005,  # it is seldom the best, but needs no pilot that could go wrong
)

# For a model with no threshold there is no race, and the first that suits it runs alone.
METHODS = (
    # Static models.
    MethodSpec(
        AdaptiveSplitting,
        size="n_particles",
        first_size=costs.N_STATIC,
        suits=lambda views: is_movable(views) and views.goal.has_score,
        entry=costs.splitting_inputs,
        opens=True,
        is_witness=True,
    ),
    MethodSpec(
        ActiveLearning,
        size="rtol",
        first_size=1,
        suits=has_few_inputs,
        entry=costs.learning_a_surrogate,
        opens=True,
        if_costly=True,
    ),
    MethodSpec(
        LineSampling,
        size="rtol",
        first_size=1,
        suits=lambda views: is_static_event(views) and is_smooth(views.latent()),
        entry=costs.finding_a_direction,
        opens=True,
        options=lambda n, views: {"max_lines": costs.most_lines(n)},
        if_costly=True,
    ),
    MethodSpec(
        LineSampling,
        size="rtol",
        first_size=1,
        suits=lambda views: has_many_inputs(views) and is_smooth(views.latent()),
        entry=costs.finding_a_direction,
        needs_witness=True,
        options=lambda n, views: {"max_lines": costs.most_lines(n)},
        if_costly=False,
    ),
    MethodSpec(
        CrossEntropy,
        size="n_samples",
        first_size=1500,
        suits=has_few_inputs,
        entry=costs.fitting_a_small_proposal,
        opens=True,
        loosest=Racing.LOOSEST_SAMPLING,
        needs_witness=True,
        options=lambda n, views: {"n_per_level": costs.round_size(n, views.latent().dim)},
    ),
    # Jump processes, by tilted rates.
    MethodSpec(
        CrossEntropy,
        size="n_samples",
        first_size=1000,
        suits=has_rates,
        opens=True,
    ),
    # Gibbs models.
    MethodSpec(
        TemperedSMC,
        size="n_particles",
        first_size=1000,
        suits=lambda views: is_movable(views) and not views.goal.has_score,
        opens=True,
    ),
    # Chains and hitting models.
    MethodSpec(
        WeightedEnsemble,
        size="n_particles",
        first_size=100,
        suits=is_path_event,
        entry=costs.one_sweep,
        opens=True,
        guide="importance",
    ),
    MethodSpec(
        InteractingParticles,
        size="n_particles",
        first_size=1000,
        suits=is_chain,
        entry=costs.tuning_a_potential,
        opens=True,
        tuned="potential",
    ),
    MethodSpec(
        WeightedEnsemble,
        size="n_particles",
        first_size=100,
        suits=may_hide_routes,
        entry=costs.search_for_routes,
        favour=30.0,  # a run on the score that misses a route looks cheap for that very reason
        guide="importance",
        learner=LearnedImportance,
    ),
    MethodSpec(
        WeightedEnsemble,
        size="n_particles",
        first_size=100,
        suits=lambda views: is_path_event(views) and not may_hide_routes(views),
        entry=costs.learning,
        share=0.12,
        guide="importance",
        learner=LearnedImportance,
    ),
    MethodSpec(
        InteractingParticles,
        size="n_particles",
        first_size=500,
        suits=is_decided_at_the_end,
        entry=costs.learning_a_potential,
        guide="potential",
        learner=LearnedPotential,
    ),
    SPLITTING_PATHS,
    MethodSpec(
        AdaptiveSplitting,
        size="n_particles",
        first_size=costs.N_SPLIT,
        suits=is_chain_event,
        entry=costs.splitting_noise,
        share=0.2,
        on_noise=True,
        is_witness=True,
    ),
    # Importance sampling in many dimensions, once splitting can confirm it.
    MethodSpec(
        CrossEntropy,
        size="n_samples",
        first_size=4000,
        suits=has_many_inputs,
        entry=costs.fitting_a_proposal,
        share=0.5,
        needs_witness=True,
    ),
    MethodSpec(
        CrossEntropy,
        size="n_samples",
        first_size=2000,
        suits=is_chain_event,
        entry=costs.fitting_a_proposal_to_noise,
        on_noise=True,
        needs_witness=True,
    ),
    # Common events, and inputs that cannot be moved.
    MethodSpec(
        MonteCarlo,
        size="n_samples",
        first_size=500,
        suits=lambda views: has_event(views) or (views.process is None and not is_movable(views)),
        entry=costs.counting,
        largest=most_draws,
        favour=1.5,
    ),
)


def methods_for(views: Views, is_costly: bool = False) -> list[MethodSpec]:
    suited = [method for method in METHODS if method.if_costly in (None, is_costly)]
    return [method for method in suited if method.suits(views)]


def method_for_tail(views: Views) -> MethodSpec:
    """Splitting serves every level alike, where a tilt serves only those that it aims at."""
    return methods_for(views)[0] if views.process is None else SPLITTING_PATHS
