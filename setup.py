"""Builds the Cython extensions; everything else is in pyproject.toml."""

import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# No -march flag and no -ffast-math: vector targets are chosen at run time, and NaN marks masked pixels.
GCC_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd", "-pthread"]
WINDOWS = sys.platform == "win32"


def extension(name: str, source: Path) -> Extension:
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[source.parent.as_posix()],
        depends=sorted(header.as_posix() for header in source.parent.glob("*.h")),
        extra_compile_args=["/O2"] if WINDOWS else GCC_FLAGS,
        extra_link_args=[] if WINDOWS else ["-pthread"],
    )


core = [extension(f"tester._core.{path.stem}", path) for path in sorted(Path("ext").glob("*.pyx"))]
simulator = [extension(".".join(path.with_suffix("").parts), path) for path in Path("firmware_sim").rglob("*.pyx")]

setup(
    ext_modules=cythonize(
        core + simulator,
        build_dir="build",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
    options={"build_ext": {"parallel": 2}},
)
