"""The rules of docs/architecture.md, and the two promises: the API and the stored types."""

import ast
import inspect
import json
import pkgutil
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from public_api import parameters_of, public_objects

import rareest
from rareest._storage.schemas import BY_TAG

ROOT = Path(rareest.__file__).parent
FIXTURES = Path(__file__).with_name("fixtures")
SOURCES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}

LAYERS = [  # each imports only from those before it; single private modules serve them all
    {"_kernels", "_storage"},
    {"_running", "results", "models"},
    {"guides", "problems"},
    {"potentials", "estimators"},
    {"model_selection"},
    {"plotting", "_extending"},
    {"extend"},
]
LAYER_OF = {package: k for k, layer in enumerate(LAYERS) for package in layer}
MODEL_CLASSES = {name for name in vars(rareest.models) if name.endswith("Model")} | {"Model"}


def nodes(*kinds):
    for path, tree in SOURCES.items():
        for node in ast.walk(tree):
            if isinstance(node, kinds):
                yield path.parts[0].removesuffix(".py"), f"{path}:{node.lineno}", node


def test_imports_run_one_way():
    for package, place, node in nodes(ast.ImportFrom):
        root, imported, *_ = [*node.module.split("."), ""]
        if root == "rareest" and imported in LAYER_OF.keys() - {package} and package != "__init__":
            assert LAYER_OF[imported] < LAYER_OF.get(package, -1), place


def test_no_private_attribute_is_read_from_another_package():
    defined = {}
    for package, _, node in nodes(ast.Attribute, ast.FunctionDef, ast.Name):
        if isinstance(node, ast.FunctionDef) or isinstance(node.ctx, ast.Store):
            name = getattr(node, "name", None) or getattr(node, "attr", None) or node.id
            defined.setdefault(name, set()).add(package)
    for package, place, node in nodes(ast.Attribute):
        is_own = ast.unparse(node.value) in ("self", "cls", "super()")
        if node.attr.startswith("_") and not node.attr.startswith("__") and not is_own:
            is_scikit_learns = node.attr == "_get_param_names"
            assert is_scikit_learns or package in defined.get(node.attr, {package}), place


def test_nothing_above_the_models_asks_what_class_a_model_is():
    asked = []
    for package, place, node in nodes(ast.Call):
        function = ast.unparse(node.func)
        if package != "models" and function in ("isinstance", "hasattr", "getattr"):
            subject, question = map(ast.unparse, node.args[:2])
            is_probing = function != "isinstance" and subject.endswith(("model", "views"))
            if is_probing or any(name in question for name in MODEL_CLASSES):
                asked.append(place)
    assert not asked


RELEASED = json.loads((FIXTURES / "api.json").read_text())


def test_released_names_and_arguments_still_work():
    """An argument may gain a default."""
    for path, released in RELEASED.items():
        now = parameters_of(pkgutil.resolve_name(path))
        now = [bare if (bare := new.partition("=")[0]) in released else new for new in now]
        in_order = [parameter for parameter in released if not parameter.startswith("*")]
        assert now[: len(in_order)] == in_order and set(released) <= set(now), path
        assert all("=" in new or "**" in new for new in set(now) - set(released)), path


def test_a_stored_type_changes_only_with_its_version():
    """To change one, raise its version, write its upgrade, and add the new line to the file."""
    recorded = (FIXTURES / "stored_types.txt").read_text().splitlines()
    now = [f"{tag} {s.version}: {' '.join(s.fields)}" for tag, s in BY_TAG.items()]
    assert set(now) <= set(recorded)
    assert len({line.split(":")[0] for line in recorded}) == len(recorded)
    assert {line.split(":")[0].rsplit(" ", 1)[0] for line in recorded} == BY_TAG.keys()


# No summary or section; a parameter or a result that is missing, unknown or not described.
FAULTS = {"GL06", "GL07", "GL08", "SS01", "PR01", "PR02", "PR04", "PR07", "PR10", "RT01", "RT03"}
DOCUMENTED = {
    getattr(value, "__func__", value): path
    for path, value in public_objects()
    if ".Committor." not in path  # what it inherits from compiled functions is not for users
}
# Users get these, and do not make them.
UNCALLED = ("Estimate", "Curve", "Field", "ReactivePaths", "Run", "Particles", "Summary")
UNCALLED += ("Error", "Warning", "Spent")


@pytest.mark.parametrize("value", DOCUMENTED, ids=DOCUMENTED.values())
def test_public_objects_have_numpydoc(value):
    path = DOCUMENTED[value]
    is_uncalled = inspect.isclass(value) and path.endswith(UNCALLED)
    faults = (
        FAULTS - {"PR01"} if is_uncalled and not path.endswith("InteractingParticles") else FAULTS
    )
    assert not [fault for fault in validate(path)["errors"] if fault[0] in faults]
    is_algorithm = path.startswith("rareest.estimators.") and inspect.isclass(value)
    if is_algorithm and value is not rareest.Estimator:
        assert NumpyDocString(inspect.getdoc(value))["References"]
