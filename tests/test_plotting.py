"""Displays draw what the fit says, on the axes given, and leave matplotlib's state alone."""

import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import rareest as r
from rareest import problems

WALK = problems.gaussian_walk()


@pytest.fixture(autouse=True)
def tidy_up(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: pytest.fail("show was called"))
    before = dict(matplotlib.rcParams)
    yield
    assert dict(matplotlib.rcParams) == before


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """Saved and loaded, since plots must work without the model."""
    path = tmp_path_factory.mktemp("fits") / "result"
    grid = {"potential__alpha": [0, 1, 1.4], "resampling": ["systematic", "residual"]}
    jobs = {
        "walk": (r.InteractingParticles(store_paths=True), WALK),
        "static": (r.AdaptiveSplitting(n_particles=2000), problems.four_branch()),
        "hole": (r.AdaptiveSplitting(n_particles=500, store_paths=True), problems.three_hole()),
        "well": (
            r.AdaptiveSplitting(n_particles=200, store_paths=True),
            problems.double_well(3, 0.01),
        ),
        "runs": (r.Replicated(r.InteractingParticles(), n_runs=6), WALK),
        "search": (
            r.GridSearch(r.InteractingParticles(potential=r.IncrementPotential()), grid, n_runs=2),
            WALK,
        ),
        "tempered": (r.TemperedSMC(n_particles=500, store_paths=True), WALK),
        "entropy": (r.CrossEntropy(n_components=1), problems.linear(1, 4)),
    }
    found = {}
    for name, (estimator, model) in jobs.items():
        estimator.set_params(random_state=0).fit(model).save(path)
        found[name] = r.load(path)
    return found


def test_matplotlib_is_imported_on_the_first_plot():
    subprocess.run(
        [sys.executable, "-c", "import rareest, sys; assert 'matplotlib' not in sys.modules"],
        check=True,
    )


def test_the_tail_display_draws_reliable_and_unreliable_points_apart(fits):
    _, ax = plt.subplots()
    display = r.TailDisplay.from_estimator(
        [fits["walk"], fits["tempered"]], reference=stats.norm(0, 10**0.5).sf, ax=ax
    )
    curve = fits["walk"].tail()
    assert display.ax_ is ax and ax.get_yscale() == "log" and display.reference_line_ in ax.lines
    assert np.array_equal(display.line_.get_ydata()[curve.reliable], curve.value[curve.reliable])
    assert not curve.reliable.all()
    assert np.array_equal(display.untrusted_[0].get_xdata(), curve.x[~curve.reliable])
    third = r.TailDisplay.from_estimator(fits["runs"], ax=ax)
    assert len({line.get_linestyle() for line in [*display.lines_, third.line_]}) == 3


def test_intervals_and_convergence_show_the_runs_and_their_mean(fits):
    runs = fits["runs"]
    display = r.IntervalDisplay.from_estimator(runs, reference=WALK.reference)
    assert [e.value for e in display.estimates.values()] == pytest.approx(
        [*runs.values_, runs.values_.mean()]
    )
    line = r.ConvergenceDisplay.from_estimator(runs).lines_[0]
    assert line.get_ydata() == pytest.approx(np.cumsum(runs.values_) / np.arange(1, 7))
    assert line.get_xdata()[-1] == runs.n_calls_


def test_the_path_display_draws_the_conditional_mean_or_says_what_it_lacks(fits):
    mean = r.PathDisplay.from_estimator(fits["walk"]).mean_line_.get_ydata()
    assert mean == pytest.approx(fits["walk"].conditional_expectation(lambda x: x).value, abs=0.2)
    with pytest.raises(ValueError, match="give f"):
        r.PathDisplay.from_estimator(fits["hole"])
    with pytest.raises(ValueError, match="store_paths"):
        r.GenealogyDisplay.from_estimator(fits["static"])


@pytest.mark.parametrize(
    "display, name, options, artist",
    [
        (r.DensityDisplay, "static", {}, "band_"),
        (r.GridSearchDisplay, "search", {}, "image_"),
        (r.GridSearchDisplay, "search", {"params": "potential__alpha"}, "line_"),
        (r.GridSearchDisplay, "search", {"params": "resampling"}, "winner_"),
        (r.VarianceDisplay, "walk", {}, "bars_"),
        (r.GenealogyDisplay, "walk", {}, "branches_"),
        (r.GenealogyDisplay, "hole", {"f": lambda x: x[:, 0], "n_lines": 9}, "branches_"),
        (r.PathDisplay, "well", {}, "band_"),
        (r.PathDisplay, "tempered", {}, "band_"),
        (r.ReactiveDisplay, "hole", {"potential": problems.three_hole_potential}, "flux_"),
        (r.ReactiveDisplay, "well", {"potential": np.square}, "potential_"),
        (r.FailureDisplay, "static", {}, "artist_"),
        (r.FailureDisplay, "entropy", {}, "artist_"),
        (r.InputShareDisplay, "static", {"n_inputs": 1}, "bars_"),
        *(
            (r.LevelDisplay, name, {}, "lines_")
            for name in ("walk", "static", "well", "tempered", "entropy")
        ),
    ],
)
def test_every_display_draws_on_a_given_axis(fits, display, name, options, artist):
    drawn = display.from_estimator(fits[name], **options)
    _, ax = plt.subplots()
    assert drawn.plot(ax=ax) is drawn and drawn.figure_ is ax.figure
    assert getattr(drawn, artist) is not None and ax.get_xlabel()
    drawn.figure_.canvas.draw()


def test_users_names_stay_text():
    money = "cost_$_per_unit_$"
    model = r.StaticModel(lambda x: sum(x.values()), {money: stats.norm(), "_z": stats.norm()}, 3)
    fit = r.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    paths = r.InteractingParticles(n_particles=500, store_paths=True, random_state=0)
    paths.fit(r.problems.gaussian_walk(4, 3))
    search = r.GridSearch(r.MonteCarlo(n_samples=999), {"verbose": [False]}, n_runs=1)
    results = {**search.fit(model).cv_results_, "params": [{"verbose": money}]}
    both = {"_z": fit, money: fit}
    for display, names in [
        (r.TailDisplay.from_estimator(both), both),
        (r.IntervalDisplay.from_estimator(both), both),
        (r.ConvergenceDisplay.from_estimator({k: [v] for k, v in both.items()}), both),
        (r.InputShareDisplay.from_estimator(fit), both),
        (r.FailureDisplay.from_estimator(fit), both),
        (r.PathDisplay.from_estimator(paths, name=f"_{money}"), [f"_{money}"]),
        (r.GridSearchDisplay(results).plot(), [money]),
    ]:
        display.figure_.canvas.draw()
        texts = display.figure_.findobj(lambda artist: hasattr(artist, "get_parse_math"))
        assert set(names) <= {text.get_text() for text in texts if not text.get_parse_math()}


def test_one_part_of_a_vector_input_can_be_shown():
    inputs = {"a": stats.norm(), "v": [stats.norm(), stats.norm()]}
    model = r.StaticModel(lambda x: x["a"] + x["v"].sum(axis=1), inputs, 4)
    fitted = r.AdaptiveSplitting(n_particles=1000, random_state=0).fit(model)
    assert list(r.FailureDisplay.from_estimator(fitted, ("v", 0)).columns) == [("v", 0)]
    with pytest.raises(ValueError, match="n_inputs"):
        r.InputShareDisplay.from_estimator(fitted, n_inputs=-1)
