"""Compile the kernels once for each instruction set; the package picks one when imported."""

import os
import sysconfig
from glob import glob

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

INSTRUCTION_SETS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]

# CFLAGS would come before the flags below, and so could not override them.
MORE = os.environ.get("FASTLOGIT_CFLAGS", "").split()

extensions = [
    Extension(
        f"fastlogit._core.{name}",
        [f"_core/{name}.pyx"],
        depends=sorted(glob("_core/*/*.h")),
        include_dirs=["_core", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", *flags, *MORE],
        extra_link_args=MORE,
    )
    for name, flags in INSTRUCTION_SETS.items()
]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build",
        compiler_directives={"language_level": 3, "cdivision": True, "auto_pickle": False},
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
