"""Estimators written with public names alone, and the check that they keep the contract."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import assert_near, assert_sound, flagged, replicates, ruin, ruin_chance, total, walk
from scipy import stats

import rareest
from rareest import problems
from rareest.extend import (
    BudgetSpent,
    LatentEstimator,
    Particles,
    ProcessEstimator,
    check_estimator,
)


class Shifted(LatentEstimator):
    """Antithetic pairs around a shifted mean, in batches."""

    def __init__(
        self,
        shift=1.0,
        *,
        random_state=None,
        n_jobs=None,
        max_calls=None,
        max_time=None,
        checkpoint=None,
        verbose=None,
    ):
        self.shift = shift
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def check_parameters(self):
        if not np.isfinite(self.shift):
            raise ValueError("shift must be finite")

    def noise(self, run):
        return run.rng.standard_normal((500, 1, run.dim))

    def simulate(self, run):
        u, scores = np.empty((0, run.dim)), np.empty(0)
        try:
            for _ in range(4):
                pairs = (self.shift + self.noise(run) * [[1], [-1]]).reshape(-1, run.dim)
                scores = np.append(scores, run.score(pairs))
                u = np.concatenate([u, pairs])
        except BudgetSpent:
            if not len(u):
                raise
        self.n_pairs_ = len(u) // 2
        log_ratios = total(self.shift * (self.shift / 2 - u))
        return run.sample(u, scores, log_ratios - np.log(len(u)), np.arange(len(u)) // 2)


class Tilted(ProcessEstimator):
    """Multinomial selection on the rise of the score, with a fixed number of particles."""

    def simulate(self, run):
        n = 1000
        particles = run.start(n)
        log_weights = np.full(n, -np.log(n))
        for t in range(1, 100_000):
            particles = run.step(particles)
            if particles.ended.all():
                break
            if t in (2, 4, 8, 16):
                chances = np.exp(log_weights + 0.6 * particles.score)
                chances /= chances.sum()
                chosen = run.rng.choice(n, n, p=chances)
                log_weights = log_weights[chosen] - np.log(n * chances[chosen])
                particles = particles[chosen]
        return run.sample(particles, log_weights)


class Linearised(LatentEstimator):
    """The probability of the half-space that finite differences at the origin give."""

    def simulate(self, run):
        centre, *others = run.score(np.vstack([np.zeros(run.dim), np.eye(run.dim)]))
        slope = np.linalg.norm(np.array(others) - centre)
        return run.value(stats.norm.logsf((run.threshold - centre) / slope))


@pytest.mark.parametrize("estimator", [Shifted(), Tilted(), Linearised()], ids=repr)
def test_sound_estimators_pass_the_check(estimator):
    check_estimator(estimator)


@pytest.mark.parametrize(
    "estimator", [rareest.AdaptiveSplitting(n_particles=300), rareest.AutoEstimator(rtol=0.2)]
)
def test_the_librarys_own_estimators_pass_the_check(estimator):
    check_estimator(estimator, problems.linear(2, 3))


@pytest.mark.parametrize(
    "estimator, model",
    [
        (Shifted(), problems.linear(3, 3)),
        (Tilted(), problems.gaussian_walk(5, 5)),
        (Tilted(), problems.running_maximum(5, 5)),
        (Tilted(), ruin(6, reference=ruin_chance(6))),
        (Tilted(), ruin(None, target=lambda x: x == 6, reference=ruin_chance(6))),
    ],
)
def test_error_bars_hold(estimator, model):
    assert_sound(replicates(estimator, model, 60), model.reference)


class Unseeded(Shifted):
    """Draws from a generator that the seed does not reach."""

    def noise(self, run):
        return np.random.default_rng().standard_normal((500, 1, run.dim))


class Unnormalised(LatentEstimator):
    """Draws from a wider law, and leaves out the likelihood ratio."""

    def simulate(self, run):
        u = 1.5 * run.rng.standard_normal((4000, run.dim))
        return run.sample(u, run.score(u), -np.log(len(u)), range(len(u)))


class Orphaned(LatentEstimator):
    """Passes off copies of one draw as independent families."""

    def simulate(self, run):
        u = (2 + run.rng.standard_normal((300, run.dim))).repeat(30, axis=0)
        return run.sample(u, run.score(u), total(2 - 2 * u) - np.log(len(u)), range(len(u)))


class Shuffled(LatentEstimator):
    """Gives the inputs in another order than their scores."""

    def simulate(self, run):
        u = run.rng.standard_normal((9000, run.dim))
        return run.sample(u[::-1], run.score(u), -np.log(len(u)), range(len(u)))


class Forgetful(LatentEstimator):
    """Does not take the parameters that all estimators share."""

    def __init__(self, n=10):
        self.n = n
        super().__init__()


@pytest.mark.parametrize(
    "estimator, match",
    [
        (Unseeded(), "run.rng"),
        (Unnormalised(), "far from the known"),
        (Orphaned(), "each family"),
        (Shuffled(), "in step"),
        (Forgetful(), "max_calls"),
    ],
)
def test_the_check_names_a_broken_promise(estimator, match):
    with pytest.raises(AssertionError, match=match):
        check_estimator(estimator)


def test_questions_are_answered_in_the_users_units():
    model = rareest.StaticModel(lambda x: x["load"], {"load": stats.expon()}, 8)
    fitted = Shifted(3.0, random_state=0).fit(model)
    assert_near(fitted.estimate(), np.exp(-8))
    assert_near(fitted.conditional_expectation(lambda x: x["load"]), 9)
    pooled = rareest.Replicated(Shifted(3.0), n_runs=3, random_state=0).fit(model)
    assert_near(pooled.estimate(), np.exp(-8))
    search = rareest.GridSearch(Shifted(), {"shift": [1.0, 3.5]}, n_runs=2, random_state=0)
    assert search.fit(model).best_params_ == {"shift": 3.5}


def test_a_caught_budget_still_flags_the_result():
    fitted = Shifted(max_calls=2500, random_state=0).fit(problems.linear(3, 3))
    assert fitted.n_pairs_ == 1000
    assert flagged(fitted.estimate, "max_calls").value > 0


def test_a_result_loads_where_its_class_is_unknown(tmp_path):
    fitted = Shifted(random_state=0).fit(problems.linear(3, 3))
    fitted.save(tmp_path / "result")
    assert type(rareest.load(tmp_path / "result")) is Shifted
    script = "import rareest; f = rareest.load('result'); print(f.estimate(), f.n_pairs_, f.shift)"
    elsewhere = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert elsewhere.stdout.strip() == f"{fitted.estimate()} 2000 1.0", elsewhere.stderr


def test_a_checkpoint_never_answers_for_an_edited_algorithm(tmp_path, monkeypatch):
    model = problems.linear(3, 3)
    estimator = Shifted(random_state=0, checkpoint=tmp_path / "run")
    before = estimator.fit(model).estimate()
    monkeypatch.setattr(Shifted, "noise", lambda _, run: -run.rng.normal(size=(400, 1, run.dim)))
    after = estimator.fit(model).estimate()
    assert after != before
    assert after == Shifted(random_state=0).fit(model).estimate()


def test_a_bare_value_is_flagged_and_says_who_answers_the_rest():
    model = problems.linear(3, 5)
    fitted = Linearised().fit(model)
    assert flagged(fitted.estimate, "no error bar").value == pytest.approx(model.reference)
    with pytest.raises(ValueError, match="AdaptiveSplitting"):
        fitted.tail()


def test_particles_at_different_times_step_together():
    class Staggered(ProcessEstimator):
        def simulate(self, run):
            particles = Particles.concatenate([run.start(2), run.step(run.start(1))])
            self.scores_ = run.step(run.step(particles[::-1])).score
            return run.sample(particles, 0.0)

    fitted = Staggered().fit(walk(lambda x, t, w: x + 10**t, n_steps=2))
    assert fitted.scores_.tolist() == [110, 110, 110] and fitted.n_calls_ == 6
    flagged(fitted.estimate, "had not ended")


@pytest.mark.parametrize(
    "simulate, error, match",
    [
        (lambda run: 1e-3, TypeError, "run.sample"),
        (lambda run: run.score(np.zeros(3)), ValueError, r"shape \(n, 3\)"),
        (lambda run: run.sample(np.zeros((4, 3)), 0, [0, 0], 0), ValueError, "log_weights"),
        (lambda run: run.sample(np.zeros((4, 3)), 0, np.nan, 0), ValueError, "log_weights"),
        (lambda run: run.sample(np.zeros((4, 3)), 0, 0, 0.5), ValueError, "families"),
        (lambda run: run.sample(np.zeros((4, 3)), 0, 0, range(4), 3), ValueError, "n_families"),
        (lambda run: run.sample(np.zeros((4, 3)), 9, -9, range(4)), ValueError, "the misses too"),
        (lambda run: run.value(1e-3, 0.1), ValueError, "log_value"),
    ],
)
def test_mistakes_are_named(simulate, error, match):
    kind = type("Mistaken", (LatentEstimator,), {"simulate": staticmethod(simulate)})
    with pytest.raises(error, match=match):
        kind().fit(problems.linear(3, 3))


class HitsAlone(ProcessEstimator):
    """Plain Monte Carlo that hands back only the paths that hit."""

    log_weight = -np.log(5000)

    def simulate(self, run):
        run.start(77)  # as for a pilot run
        particles = run.start(5000)
        while not particles.ended.all():
            particles = run.step(particles)
        return run.sample(particles[particles.hit], self.log_weight)


def test_a_sample_of_the_hits_alone_knows_what_it_lacks():
    assert_sound(replicates(HitsAlone(), ruin(4), 60), ruin_chance(4))
    fitted = HitsAlone(random_state=0).fit(ruin(4))
    flagged(lambda: fitted.estimate(2), "nothing below the score 4")
    flagged(lambda: fitted.conditional_expectation(abs, (2, np.inf)), "nothing below the score 4")


def test_weights_that_add_up_to_more_than_1_are_flagged(monkeypatch):
    monkeypatch.setattr(HitsAlone, "log_weight", 1 / 5000)
    flagged(HitsAlone(random_state=0).fit(ruin(4)).estimate, "must be logarithms")


def test_parameters_and_models_are_checked_first():
    with pytest.raises(ValueError, match="shift"):
        Shifted(np.inf).fit(problems.linear())
    with pytest.raises(TypeError, match="must also name random_state"):
        Forgetful().fit(problems.linear())
    with pytest.raises(TypeError, match="These can: AdaptiveSplitting"):
        Shifted().fit(ruin())
