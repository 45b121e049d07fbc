"""What the package declares, against what its code imports."""

import ast
import re
import sys

from places import ROOT

DISTRIBUTIONS = {
    "vehiclemodels": "commonroad-vehicle-models",
    "yaml": "pyyaml",
    "ruamel": "ruamel.yaml",
}
ROSDEP_KEYS = {"tf2_ros": "tf2_ros_py"}
OPTIONAL = re.compile(r"autoware_\w+_msgs|dask|distributed")
"""Needed by one adapter, and by an extra."""


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_every_import_is_declared_to_pip_or_to_rosdep():
    files = [*(ROOT / "riap_control").rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    modules = {name.split(".")[0] for path in files for name in imported(path)}
    modules -= {"riap_control", *sys.stdlib_module_names}
    for_pip = set(re.findall(r'"([\w.-]+)>=', (ROOT / "setup.py").read_text()))
    for_rosdep = set(re.findall(r"<exec_depend>(.+)<", (ROOT / "package.xml").read_text()))
    missing = {
        name
        for name in modules
        if DISTRIBUTIONS.get(name, name) not in for_pip
        and ROSDEP_KEYS.get(name, name) not in for_rosdep
        and not OPTIONAL.fullmatch(name)
    }
    assert {"numpy", "rclpy"} <= modules and not missing
