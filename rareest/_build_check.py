"""Say what to run when the package is imported from a source tree that has not been built."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).parent
_missing = [
    source.stem
    for source in _PACKAGE.glob("_kernels/*.pyx")
    if find_spec(f"rareest._kernels.{source.stem}") is None
]
if _missing:
    raise ImportError(
        f"rareest's compiled modules are not built in {_PACKAGE}. Build them there with\n\n"
        f"    python -m pip install -e {_PACKAGE.parent}\n\n"
        "or, if rareest is installed already, start Python from another folder."
    )
