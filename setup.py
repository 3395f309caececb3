"""The optional extension. Everything else is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# None of these changes a value: the two -fno flags only say that nobody reads errno or the exception flags.
GCC_FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise", "/utf-8"]


class BuildWithFlags(build_ext):
    def build_extension(self, extension):
        is_msvc = self.compiler.compiler_type == "msvc"
        extension.extra_compile_args = MSVC_FLAGS if is_msvc else [*GCC_FLAGS, "-fvisibility=hidden"]
        extension.libraries = [] if is_msvc else ["m"]
        super().build_extension(extension)


loops = Extension(
    "qpspec._loops",
    sources=sorted(glob("compiled/**/*.c", recursive=True)),
    depends=sorted(glob("compiled/**/*.h", recursive=True)),
    include_dirs=["compiled"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    py_limited_api=True,
    optional=True,  # without a compiler the install succeeds, and the NumPy reference runs
)

setup(ext_modules=[loops], cmdclass={"build_ext": BuildWithFlags}, options={"bdist_wheel": {"py_limited_api": "cp311"}})
