"""Compiled models: C functions, ``jit``, and the catalogue's own."""

import copy
import ctypes
import math
import pickle
import subprocess
import sys
import sysconfig

import cloudpickle
import numpy as np
import pytest
from helpers import assert_near, ruin, ruin_chance, walk
from scipy import LowLevelCallable, special, stats
from shared_models import PROTOTYPE

import rareest as r
from rareest import ModelError, jit, problems
from rareest.problems import _functions
from rareest.problems._compiled import compiled

SOURCE = """
#include <stdint.h>
#define BLOCK(name) int name(intptr_t n, intptr_t dim, intptr_t noise_dim, intptr_t t, \\
                             const double *x, const double *noise, double *out, void *data)
BLOCK(step) { for (intptr_t i = 0; i < n; i++) out[i] = x[i] + noise[i]; return 0; }
BLOCK(score) {
    for (intptr_t i = 0; i < n; i++) {
        if (data && x[i] > *(double *)data) return 7;
        out[i] = x[i];
    }
    return 0;
}

int rates(long n, long dim, long k, long t, double *x, double *noise, double *out, void *data)
{
    for (long i = 0; i < 2 * n; i++)
        out[i] = 1 + i % 2;
    return 0;
}
"""
PARTICLES = r.InteractingParticles(random_state=0)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")
    (folder / "walk.c").write_text(SOURCE)
    compiler = sysconfig.get_config_var("CC").split()
    subprocess.run(
        [*compiler, "-shared", "-fPIC", "walk.c", "-o", "walk.so"], cwd=folder, check=True
    )
    return ctypes.CDLL(str(folder / "walk.so"))


def test_c_code_runs_like_the_catalogue(library):
    model = walk(*(LowLevelCallable(PROTOTYPE((name, library))) for name in ("step", "score")))
    expected = PARTICLES.fit(problems.gaussian_walk()).estimate()
    for each in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert PARTICLES.fit(each).estimate() == expected


def test_c_code_can_take_data_and_fail(library):
    limit = ctypes.c_double(12)
    data = ctypes.cast(ctypes.pointer(limit), ctypes.c_void_p)
    score = LowLevelCallable(PROTOTYPE(("score", library)), data)
    for estimator, model in [
        (PARTICLES, walk(problems.gaussian_walk().step, score)),
        (r.AdaptiveSplitting(), walk(problems.gaussian_walk().step, score)),
        (r.AdaptiveSplitting(), r.StaticModel(score, 1, 13)),
    ]:
        with pytest.raises(ModelError, match="status 7"):
            estimator.fit(model)
    with pytest.raises(pickle.PicklingError, match="another process"):
        pickle.dumps(model)


def test_wrong_signatures_are_refused(library):
    of_one_double = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(("score", library))
    with pytest.raises(TypeError, match="must have the signature"):
        r.StaticModel(LowLevelCallable(of_one_double), 1, 1)
    with pytest.raises(TypeError, match="must take"):
        walk(jit(lambda x, noise: x + noise))
    with pytest.raises(ModelError, match="noise_shape"):
        PARTICLES.fit(walk(jit(lambda x, t, noise: x + noise), noise_shape=None))
    with pytest.raises(ModelError, match="cannot compile score"):
        PARTICLES.fit(walk(score=jit(lambda x: x[0])))
    with pytest.raises(ModelError, match="must return 1 number"):
        PARTICLES.fit(walk(jit(lambda x, t, noise: (x, noise))))


def test_jitted_models_match_the_catalogue_and_travel():
    model = walk(jit(lambda x, t, noise: x + noise), jit(lambda x: x))
    expected = PARTICLES.fit(problems.gaussian_walk()).estimate()
    assert PARTICLES.fit(model).estimate() == expected
    assert PARTICLES.fit(cloudpickle.loads(cloudpickle.dumps(model))).estimate() == expected
    search = r.GridSearch(PARTICLES, {"resampling": ["systematic", "residual"]}, n_runs=2, n_jobs=2)
    assert_near(search.fit(model).estimate(), special.ndtr(-15 / 10**0.5))


def test_jitted_steps_keep_vector_states_of_integers():
    @jit
    def step(x, noise):
        x[0] += 1 if noise[0] < -0.2533471031357997 else -1  # in place, with probability 0.4
        return x[0], int(x[1]) + 1

    model = ruin(
        12, step, jit(lambda x: x[0]), [1, 0], stop=jit(lambda x: x[0] <= 0), noise_shape=(1,)
    )
    fitted = r.AdaptiveSplitting(n_particles=2000, random_state=0).fit(model)
    assert_near(fitted.estimate(), ruin_chance(12))
    assert fitted.conditional_sample(3).dtype.kind == "i"
    assert np.array_equal(
        fitted.conditional_expectation(lambda x: x[:, 1]).value,
        fitted.reactive_paths().mean_duration().value,
    )


def test_errors_in_jitted_code_are_not_swallowed():
    @jit
    def score(x):
        if x[0] > 4.5:
            raise OverflowError("too far")
        return x[0] if x[1] < 5.5 else math.nan

    with pytest.raises(OverflowError, match="too far"):
        r.AdaptiveSplitting(random_state=0).fit(r.StaticModel(score, 2, 5))
    only_nan = r.StaticModel(score, [stats.uniform(), stats.norm(3)], 2)
    with pytest.raises(ModelError, match="NaN"):
        r.AdaptiveSplitting(random_state=0).fit(only_nan)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("on_nan", ["raise", "miss"])
@pytest.mark.parametrize("fault", ["raises", "skips"])
def test_a_callback_that_fails_in_silence_is_a_model_error(fault, on_nan):
    @PROTOTYPE
    def score(n, dim, noise_dim, t, x, noise, out, data):
        for i in range(n):
            if x[i] < 3.5 or fault == "raises":
                out[i] = x[i]
        if fault == "raises" and max(x[:n]) >= 3.5:
            raise ZeroDivisionError
        return 0

    model = r.StaticModel(LowLevelCallable(score), 1, 4, on_nan=on_nan)
    hook = sys.unraisablehook
    with pytest.raises(ModelError, match={"raises": "ZeroDivision", "skips": "unwritten"}[fault]):
        r.AdaptiveSplitting(n_particles=300, random_state=0).fit(model)
    assert sys.unraisablehook is hook


@pytest.mark.parametrize("dim", [1, 2, 3, 5])
@pytest.mark.parametrize("noise_dim", [0, 1, 2, 4])
def test_no_catalogue_function_leaves_its_arrays(dim, noise_dim):
    n = 7
    size = n * dim if noise_dim else n  # a step writes states, and the others one number a row
    x, noise = np.full(200, np.nan), np.full(200, np.nan)  # what is read past the end shows
    x[: n * dim], noise[: n * noise_dim] = 0.5, 0.5
    for name in _functions.__pyx_capi__:
        out = np.full(200, -77.0)
        normals = noise[: n * noise_dim].reshape(n, -1) if noise_dim else None
        status = compiled(name, [0.5, 0.5]).block(x[: n * dim].reshape(n, dim), normals, 1, out)
        assert (out[size:] == -77).all() and not np.isnan(out).any()
        if status == 0:  # the function accepts these shapes
            assert (out[:size] != -77).all()


def test_a_catalogue_function_in_another_model_says_what_is_wrong():
    fibre = problems.optical_fibre()
    with pytest.raises(ModelError, match=r"not written for states of shape \(\)"):
        PARTICLES.fit(walk(fibre.step, fibre.score, noise_shape=(4,)))


def test_a_jitted_limit_state_must_be_a_margin():
    verdict = jit(lambda x: x[0] > 3)
    for g in (verdict, r.series_system(verdict)):
        with pytest.raises(ModelError, match="margin"):
            r.MonteCarlo().fit(r.StaticModel.from_limit_state(g, 1))


def queue(rates):
    return r.JumpModel(1, rates, [1, -1], lambda n: n, 4, stop=lambda n: n <= 0)


def test_rates_in_c_run_like_those_in_python_and_travel(library):
    @PROTOTYPE
    def callback(n, dim, noise_dim, t, x, noise, out, data):
        for i in range(n):
            out[2 * i], out[2 * i + 1] = 1.0, 2.0
        return 0

    exported = queue(LowLevelCallable(PROTOTYPE(("rates", library))))
    estimator = r.MonteCarlo(n_samples=2000, random_state=0)
    models = queue(lambda n: (1.0, 2.0)), queue(LowLevelCallable(callback)), exported
    assert len({estimator.fit(model).estimate().value for model in models}) == 1
    assert pickle.loads(pickle.dumps(exported.rates))(np.zeros(3)).tolist() == [[1, 2]] * 3
