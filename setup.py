"""Build the Cython modules. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# Without fused multiply-add every instruction set rounds alike, so a seed means one stream.
# The "no-" flags change no result: they let the compiler vectorise sqrt, selects and int loops.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
KERNELS = Path("rareest/_kernels")
UTILITIES = "rareest._kernels._cyutility"  # Cython's memoryviews, compiled once for all modules


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix(), np.get_include()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        extra_compile_args=["/O2"] if sys.platform == "win32" else FLAGS,
    )


extensions = [extension(UTILITIES, Path("build/_cyutility.c"))]
extensions += [
    extension(".".join(source.with_suffix("").parts), source)
    for source in sorted(Path("rareest").rglob("*.pyx"))
]

Path("build").mkdir(exist_ok=True)
setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        nthreads=os.cpu_count() if sys.platform == "linux" else 0,  # elsewhere it cannot fork
        shared_utility_qualified_name=UTILITIES,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "initializedcheck": False,
            "cdivision": True,
            "auto_pickle": False,
            "binding": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
