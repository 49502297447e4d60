"""Builds the compiled loops, and installs the data folders inside the package."""

import os
import platform
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

COMPILER = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
HAS_COMPILER = shutil.which(COMPILER) is not None
FLAGS = [
    "-O3",
    "-g0",
    "-ffp-contract=fast",
    "-fno-math-errno",
    "-fno-signed-zeros",
    "-fno-strict-aliasing",
    "-Wno-psabi",
]
BUILDS = {"generic": []}
if platform.machine() in ("x86_64", "AMD64"):
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    BUILDS["avx512"] = [*BUILDS["avx2"], *(f"-mavx512{part}" for part in ("f", "vl", "dq", "bw"))]
FOLDERS = ("inputs", "pseudopotentials", *map(str, Path("pseudopotentials").glob("dojo*")))
DATA = {f"pwtd.{name.replace('/', '.')}": name for name in FOLDERS}


class BuildKernels(build_ext):
    """Plain shared libraries for ctypes, with threads where the compiler has OpenMP."""

    def build_extensions(self) -> None:
        if not HAS_COMPILER:
            zig = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-fPIC"]
            self.compiler.set_executables(compiler_so=zig, linker_so=[*zig, "-shared"])
        openmp = ["-fopenmp"] if self.has_openmp() else []
        for extension in self.extensions:
            extension.extra_compile_args += openmp
            extension.extra_link_args += openmp
            self.build_extension(extension)

    def has_openmp(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <omp.h>\nint probe(void) { return omp_get_max_threads(); }")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=["-fopenmp"])
                self.compiler.link_shared_object(
                    objects, "probe.so", folder, extra_postargs=["-fopenmp"]
                )
            except (CompileError, LinkError):
                return False
        return True


setup(
    packages=[*find_packages(include=["pwtd", "pwtd.*"]), *DATA],
    package_dir=DATA,
    package_data={name: ["*"] for name in DATA},
    ext_modules=[
        Extension(
            f"pwtd.kernels._{name}",
            ["pwtd/kernels/kernels.c"],
            depends=[str(header) for header in Path("pwtd/kernels").glob("*.h")],
            libraries=["m"],
            extra_compile_args=[*FLAGS, *flags],
        )
        for name, flags in BUILDS.items()
    ],
    cmdclass={"build_ext": BuildKernels},
    setup_requires=[] if HAS_COMPILER else ["ziglang"],  # a C compiler that pip can install
)
