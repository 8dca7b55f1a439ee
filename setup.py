"""Builds the native kernel once for each instruction set. Without a compiler the package installs without it."""

import platform
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL = Path("engine/simulation/kernel")
FLAGS = ["-O3", "-std=c++17", "-fno-math-errno", "-ffp-contract=fast", "-fvisibility=hidden", "-g0"]
INSTRUCTION_SETS = {"baseline": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


class BuildInTurn(build_ext):
    """The builds share a source, and so an object file's name: they must not run side by side."""

    def build_extensions(self) -> None:
        self.parallel = None
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildInTurn},
    ext_modules=[
        Extension(
            f"engine.simulation._native_{name}",
            [(KERNEL / "native.cpp").as_posix()],
            depends=[header.as_posix() for header in sorted(KERNEL.glob("*.h"))],
            extra_compile_args=FLAGS + flags,
            language="c++",
            optional=True,
        )
        for name, flags in INSTRUCTION_SETS.items()
    ],
)
