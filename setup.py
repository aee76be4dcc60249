"""Package metadata. It stays here because colcon cannot read a [project] table."""

from glob import glob

from setuptools import Extension, find_packages, setup

PACKAGE = "sm_filter_ros"

setup(
    name=PACKAGE,
    version="0.1.0",
    license="Apache-2.0",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    python_requires=">=3.10",
    ext_modules=[
        Extension(
            f"{PACKAGE}.core._kernel",
            sorted(glob(f"{PACKAGE}/core/kernel/*.c")),
            depends=sorted(glob(f"{PACKAGE}/core/kernel/*.h")),
            extra_compile_args=["-O3", "-std=gnu11", "-fno-math-errno", "-fno-trapping-math"],
            optional=True,
        )
    ],
    entry_points={
        "console_scripts": [
            f"sm-filter = {PACKAGE}.cli.main:main",
            f"sm_filter_node = {PACKAGE}.node.main:main",
        ]
    },
)
