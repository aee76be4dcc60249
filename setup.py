"""Package metadata. It stays here because colcon cannot read a [project] table."""

from glob import glob
from pathlib import Path

from setuptools import Extension, find_packages, setup

PACKAGE = "sm_filter_ros"
KERNEL = f"{PACKAGE}/core/kernel"


def files(pattern: str) -> list[str]:
    return sorted(glob(pattern))  # noqa: PTH207 - setuptools wants relative paths as text


README = Path(__file__).with_name("README.md")

setup(
    name=PACKAGE,
    version="0.1.0",
    description="Learns a sensor filter from one recording, and publishes an estimate with bounds",
    long_description=README.read_text(encoding="utf-8") if README.exists() else "",
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "*.css", "*.in"], f"{PACKAGE}.core": ["kernel/*.[ch]"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", files("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", files("config/*.yaml")),
        (f"lib/{PACKAGE}", ["scripts/sm-filter", "scripts/sm_filter_node"]),
    ],
    python_requires=">=3.10",
    install_requires=[
        "numpy>=1.21",
        "pyyaml>=5.4",
        "highspy>=1.7",
        "scipy>=1.8",
        "rosbags>=0.11.9",
        "matplotlib>=3.5",
        "rich>=11",
        "threadpoolctl>=3",
    ],
    extras_require={
        "ulog": ["pyulog>=1.0"],
        "xlsx": ["python-calamine>=0.3"],
        "test": ["pytest"],  # this is how `colcon test` knows to run pytest
    },
    zip_safe=False,
    ext_modules=[
        Extension(
            f"{PACKAGE}.core._kernel",
            files(f"{KERNEL}/binding/*.c"),
            depends=files(f"{KERNEL}/*.[ch]") + files(f"{KERNEL}/binding/*.h"),
            extra_compile_args=[
                "-O3",
                "-g0",
                "-std=gnu11",
                "-fvisibility=hidden",
                "-fno-math-errno",
                "-fno-trapping-math",
            ],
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
