"""Builds the native kernel. Where that fails, pgre still installs and samples in pure JAX."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

SOURCES = Path("pgre/sampling/kernels/cpp")


class BuildLibrary(build_ext):
    """Builds a plain shared library for ctypes, rather than a module for one Python."""

    def get_ext_filename(self, fullname: str) -> str:
        return f"{Path(*fullname.split('.'))}.so"

    def copy_file(self, source: str, target: str, **options: Any) -> tuple[str, bool]:
        # Writing over a library crashes the processes that have it loaded; a rename does not.
        staged, copied = super().copy_file(source, f"{target}.new", **options)
        Path(staged).replace(target)
        return target, copied


class BuildWheel(bdist_wheel):
    """Tags the wheel for every Python on this platform."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


def header_flags() -> list[str]:
    """Where jaxlib keeps XLA's FFI headers."""
    jaxlib = find_spec("jaxlib")
    return ["-isystem", str(Path(jaxlib.origin).with_name("include"))] if jaxlib else []


library = Extension(
    "pgre.sampling.kernels.libpgre",
    sources=sorted(map(str, SOURCES.glob("*.cc"))),
    depends=sorted(map(str, [*SOURCES.glob("*.h"), *SOURCES.glob("*.inc")])),
    extra_compile_args=[
        "-std=c++17",
        "-O2",
        "-g0",
        "-fno-math-errno",
        "-fvisibility=hidden",
        "-pthread",
        *header_flags(),
    ],
    extra_link_args=["-pthread"],
    language="c++",
    optional=True,
)

setup(ext_modules=[library], cmdclass={"build_ext": BuildLibrary, "bdist_wheel": BuildWheel})
