"""A Sphinx extension: a page for each public object, and a link wherever code names one."""

import inspect
import re
from typing import Any

from docutils import nodes
from generated import hidden_toctree, write_pages
from sphinx import addnodes
from sphinx.application import Sphinx

import rareest

OBJECTS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (rareest, rareest.problems, rareest.extend)
    for name in module.__all__
    if callable(getattr(module, name))
}
CAPTIONS = {  # by the package that defines an object
    "models": "Models",
    "estimators": "Estimators",
    "model_selection": "Estimators",
    "guides": "Potentials and guides",
    "results": "Results",
    "plotting": "Displays",
    "problems": "The catalogue",
    "_extending": "Extending",
}
OTHER = "Other names"


def own_members(kind: type) -> list[str]:
    """The public methods and properties that rareest defines. Questions stand on one page only."""
    shared = dir(rareest.Estimator) if is_particular_estimator(kind) else []
    names = [
        name for base in kind.__mro__ for name, member in vars(base).items() if is_for_users(member)
    ]
    return [name for name in dict.fromkeys(names) if name[0] != "_" and name not in shared]


def is_for_users(member: Any) -> bool:
    """Not what scikit-learn adds to an estimator, nor the workings of a compiled function."""
    function = member.fget if isinstance(member, property) else getattr(member, "__func__", member)
    module = function.__module__ if inspect.isfunction(function) else ""
    return module.startswith("rareest") and not module.startswith("rareest.models.compiled")


def is_particular_estimator(kind: type) -> bool:
    return issubclass(kind, rareest.Estimator) and kind is not rareest.Estimator


def page_of(path: str, value: Any) -> str:
    module, _, name = path.rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(value):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    lines += [f".. autoclass:: {name}", ""]
    if is_particular_estimator(value):
        lines += ["   It has ``fit`` and all the questions of :class:`~rareest.Estimator`.", ""]
    for member in own_members(value):
        kind = "property" if isinstance(getattr(value, member), property) else "method"
        lines += [f"   .. auto{kind}:: {member}", ""]
    return "\n".join(lines)


def write_api(app: Sphinx) -> None:
    write_pages(app, "api", {f"{path}.rst": page_of(path, v) for path, v in OBJECTS.items()})


def add_navigation(app: Sphinx, document: str, source: list[str]) -> None:
    if document != "api":
        return
    groups: dict[str, list[str]] = {caption: [] for caption in [*CAPTIONS.values(), OTHER]}
    for path, value in sorted(OBJECTS.items()):
        package = value.__module__.split(".")[1]
        groups[CAPTIONS.get(package, OTHER)].append(f"generated/api/{path}")
    source[0] += "".join(hidden_toctree(pages, caption) for caption, pages in groups.items())


TARGETS = {path.rpartition(".")[2]: path for path in OBJECTS}
TARGETS |= {
    name: f"rareest.Estimator.{name}"
    for name in own_members(rareest.Estimator)
    if name not in ("score", "density")  # which are also a model's and a ReactivePaths'
}
NAMED = re.compile(r"(?:rareest\.|problems\.|fitted\.)*(\w+)(?:\(.*\))?")


def link_names(app: Sphinx, tree: nodes.document) -> None:
    for literal in list(tree.findall(nodes.literal)):
        named = NAMED.fullmatch(literal.astext())
        is_free = not isinstance(
            literal.parent, addnodes.pending_xref | nodes.reference | nodes.title
        )
        if named and named[1] in TARGETS and is_free:
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=TARGETS[named[1]])
            literal.parent.replace(literal, link)
            link += literal


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_api)
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
