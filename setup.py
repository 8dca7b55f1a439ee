"""Builds the native kernel for each instruction set, and packs the examples. The rest is in pyproject.toml."""

import sysconfig
from copy import copy
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

KERNEL = Path("engine/simulation/kernel")
FLAGS = ["-O3", "-std=c++17", "-fno-math-errno", "-ffp-contract=fast", "-fvisibility=hidden", "-g0"]

instruction_sets: dict[str, list[str]] = {"baseline": []}
if sysconfig.get_platform().endswith(("x86_64", "amd64")):
    instruction_sets["avx2"] = ["-mavx2", "-mfma"]
    instruction_sets["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


class BuildKernels(build_ext):
    """Builds the kernels in parallel. They share their sources, so each needs a folder for its object files."""

    def finalize_options(self) -> None:
        """Asks setuptools to compile on every core."""
        super().finalize_options()
        self.parallel = True

    def build_extension(self, ext: Extension) -> None:
        """Compiles one instruction set's kernel, in a temporary folder of its own."""
        builder = copy(self)
        builder.build_temp = str(Path(self.build_temp, ext.name))
        build_ext.build_extension(builder, ext)

    def get_export_symbols(self, ext: Extension) -> list[str]:
        """Returns no symbols: ctypes loads the kernel, so it has no PyInit function to export."""
        return []


class BuildWithExamples(build_py):
    """Copies the example requests into the service's package, so that an installed service can offer them."""

    def run(self) -> None:
        """Builds the Python packages, then adds the examples."""
        super().run()
        folder = Path(self.build_lib, "service", "examples")
        folder.mkdir(parents=True, exist_ok=True)
        for example in Path("examples").glob("*.json"):
            self.copy_file(str(example), str(folder))


setup(
    cmdclass={"build_ext": BuildKernels, "build_py": BuildWithExamples},
    ext_modules=[
        Extension(
            f"engine.simulation._native_{name}",
            sources=sorted(source.as_posix() for source in KERNEL.glob("*.cpp")),
            depends=sorted(header.as_posix() for header in KERNEL.glob("*.h")),
            extra_compile_args=FLAGS + flags,
            language="c++",
            optional=True,  # without a compiler the numpy back end serves
        )
        for name, flags in instruction_sets.items()
    ],
)
