"""Packaging for pip and for colcon, which cannot read a `[project]` table in pyproject.toml."""

import sys
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup

NAME = "riap_control"
NODES = ("estimator_node", "mpc_node", "monitor_node", "sim_node", "lane_node", "autoware_node")
EXECUTABLES = {"riap": f"{NAME}.cli.main:main"} | {n: f"{NAME}.ros.{n}:main" for n in NODES}
# A wheel's executables go to bin/ and colcon's to lib/; launchers fill the other directory.
WHEEL = not {"bdist_wheel", "editable_wheel"}.isdisjoint(sys.argv)
LAUNCHER_DIRECTORY = f"lib/{NAME}" if WHEEL else "bin"
BENCHMARKS = ["casadi>=3.7"]
DASK = ["dask[distributed]>=2023.12"]
# Each by name, since Ubuntu 22.04's setuptools does not expand ** in `package_data`.
# The kernel's source is there so that a campaign notices when it changes.
DATA = [
    str(path.relative_to(NAME))
    for kind in ("csv", "yaml", "html", "js", "sdf", "cc", "sh", "pyi", "c", "h")
    for path in sorted(Path(NAME).rglob(f"*.{kind}"))
]

manifest = ElementTree.parse(Path(__file__).with_name("package.xml"))

setup(
    name=NAME,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", *DATA]},
    ext_modules=[
        Extension(
            f"{NAME}._kernel",
            sorted(glob(f"{NAME}/kernel/**/*.c", recursive=True)),
            depends=sorted(glob(f"{NAME}/kernel/**/*.h", recursive=True)),
            extra_compile_args=["-O3", "-fno-wrapv", "-Wno-psabi", "-fvisibility=hidden"],
            optional=True,
        )
    ],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.*")),
        (f"share/{NAME}/examples", glob("examples/*.*")),
        (LAUNCHER_DIRECTORY, [f"resource/launchers/{name}" for name in EXECUTABLES]),
    ],
    entry_points={"console_scripts": [f"{name} = {main}" for name, main in EXECUTABLES.items()]},
    install_requires=[
        "commonroad-vehicle-models>=3.0.2",
        "cvxpy>=1.4",
        "daqp>=0.7",
        "matplotlib>=3.5.1",
        "numpy>=1.21.5",
        "osqp>=1.0",
        "plotly>=5.4",
        "pyproj>=3.3",
        "pyyaml>=5.4.1",
        "rosbags>=0.11.9",
        "ruamel.yaml>=0.17.16",
        "scipy>=1.8",
        "threadpoolctl>=3.1",
        "tqdm>=4.57",
    ],
    extras_require={
        "dask": DASK,
        "benchmarks": BENCHMARKS,
        "test": [
            "hypothesis",
            "mypy",
            "pytest<9",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
            *DASK,
            *BENCHMARKS,
        ],
    },
    zip_safe=False,
)
