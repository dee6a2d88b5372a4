"""List the public API.

Run as a script on a release, this prints fixtures/api.json, which later releases must keep to.
"""

import importlib
import inspect
import json
import pkgutil

import rareest


def public_objects():
    """By import path: classes, functions, and the classes' methods that are written here."""
    packages = pkgutil.iter_modules(rareest.__path__, "rareest.")
    for path in ["rareest", *(package.name for package in packages if "._" not in package.name)]:
        module = importlib.import_module(path)
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == path]
        for name in getattr(module, "__all__", own):
            value = getattr(module, name)
            if name.startswith("_") or not callable(value):
                continue
            yield f"{path}.{name}", value
            for member, method in inspect.getmembers(value, inspect.isroutine):
                is_ours = (getattr(method, "__module__", None) or "").startswith("rareest")
                if is_ours and inspect.isclass(value) and not member.startswith("_"):
                    yield f"{path}.{name}.{member}", method


def parameters_of(value):
    """As in a signature, without the annotations."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:
        return []
    return [as_text(parameter) for parameter in parameters]


def as_text(parameter):
    text = str(parameter.replace(annotation=parameter.empty))
    return f"*, {text}" if parameter.kind is parameter.KEYWORD_ONLY else text


if __name__ == "__main__":
    rows = [f"{json.dumps(k)}: {json.dumps(parameters_of(v))}" for k, v in public_objects()]
    print("{\n" + ",\n".join(rows) + "\n}")
