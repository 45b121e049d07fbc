"""Parameters: loading, checking, and the files that are generated from their declarations."""

import json
import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
import yaml
from places import ROOT

from riap_control import Config, InputError, load_config
from riap_control.cli.parameters import parameter_file, reference
from riap_control.config import PARAMETERS, ConfigWarning


@pytest.fixture
def load(tmp_path):
    def from_text(text, overrides=None):
        (tmp_path / "car.yaml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "car.yaml", overrides)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "/**:\n  ros__parameters:\n    vehicle:\n      mass: 1400\n",
        "/**:\n  ros__parameters:\n    vehicle.mass: 1.4e3\n    use_sim_time: true\n",
        "car:\n  mpc_node:\n    ros__parameters:\n      vehicle: {mass: 1400}\n",
        "vehicle:\n  mass: 1400\n",
    ],
)
def test_whole_numbers_work_in_every_layout(load, text):
    mass = load(text).vehicle.mass
    assert mass == 1400 and isinstance(mass, float)


def test_overrides_win_over_the_file(load):
    config = load("vehicle: {mass: 1400, width: 2}", {"vehicle.mass": np.int64(1450)})
    assert (config.vehicle.mass, config.vehicle.width) == (1450, 2)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("vehicle.mas", 1500, "did you mean vehicle.mass"),
        ("vehicle.mass", -1, "must be from"),
        ("vehicle.mass", math.nan, "finite"),
        ("vehicle.mass", True, "a number"),
        ("vehicle.mass", "1500 kg", "a number"),
        ("vehicle.mass", None, "a number"),
        ("vehicle.mass", 10**400, "a number"),
        ("tyres.front_stiffness", [120000, 80000], "above high"),
        ("tyres.front_stiffness", 80000, r"\[low, high\]"),
        ("tyres.front_stiffness", [1, 2, 3], r"\[low, high\]"),
        ("control.cells", 2.5, "whole number"),
        ("control.solver", "gurobi", "one of"),
        ("control.horizon", 0.2, "steering.delay|control.period"),
        ("estimator.enabled", "maybe", "true or false"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_error_names_the_key(key, value, cause):
    with pytest.raises(InputError, match=cause) as caught:
        load_config(overrides={"steering.delay": 0.15, key: value})
    assert key in str(caught.value)


def test_two_values_for_one_key_are_refused(load):
    with pytest.raises(InputError, match="vehicle.mass is given twice"):
        load("vehicle.mass: 1400\nvehicle: {mass: 1500}")


@pytest.mark.parametrize(
    ("overrides", "hint"),
    [
        ({"tyres.front_stiffness": [35000, 60000]}, "per tyre"),
        ({"tyres.rear_stiffness": [36000, 74000]}, "oversteer.*per tyre"),
        ({"tyres.rear_stiffness": [1500, 2200]}, "N/deg"),
        ({"vehicle.yaw_inertia": 250}, "yaw_inertia"),
    ],
)
def test_implausible_values_get_a_warning(overrides, hint):
    with pytest.warns(ConfigWarning, match=hint):
        load_config(overrides=overrides)


def test_defaults_are_valid_plausible_and_explained():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert load_config(overrides=Config().flat()) == Config()
    assert all(each.help for each in PARAMETERS.values())


def test_a_written_file_reads_back_with_the_types_that_ros_needs(load):
    config = load_config(overrides={"bounds.heading": 1e-5, "sim.road": 'ü: "#1"\\a.csv'})
    text = parameter_file(config, "from\nvehicle: 1")
    assert load(text) == config
    sections = yaml.safe_load(text)["/**"]["ros__parameters"]
    for key, each in PARAMETERS.items():
        section, name = key.split(".")
        expected = list if isinstance(each.default, tuple) else type(each.default)
        assert type(sections[section][name]) is expected, key


def test_rclpy_reads_a_written_file(tmp_path):
    pytest.importorskip("rclpy")
    from riap_control.ros.harness.stack import private_domain

    (tmp_path / "car.yaml").write_text(parameter_file(Config()), encoding="utf-8")
    code = (
        "import json, rclpy; rclpy.init()\n"
        "node = rclpy.create_node('reader', automatically_declare_parameters_from_overrides=True)\n"
        "given = node.get_parameters_by_prefix('')\n"
        "print(json.dumps({key: each.value for key, each in given.items()}, default=list))"
    )
    command = [sys.executable, "-c", code, "--ros-args", "--params-file", tmp_path / "car.yaml"]
    with private_domain(tmp_path):
        values = json.loads(subprocess.check_output(command, timeout=120))
    assert values.keys() >= PARAMETERS.keys()
    assert load_config(overrides=values) == Config()


@pytest.mark.parametrize(
    ("path", "expected", "option"),
    [
        ("config/default.yaml", parameter_file(Config()), ""),
        ("docs/reference/parameters.md", reference(), " --markdown"),
    ],
    ids=["default file", "reference page"],
)
def test_generated_files_are_current(path, expected, option):
    current = (ROOT / path).read_text(encoding="utf-8") == expected
    assert current, f"run: riap parameters{option} --out {path}"


@pytest.mark.parametrize(
    "text", ["", "# nothing\n", "{}", "/**:\n  ros__parameters:\n", "control:\nvehicle: {}\n"]
)
def test_a_file_without_parameters_is_refused(load, text):
    with pytest.raises(InputError, match=r"car\.yaml: the file holds no parameters"):
        load(text)


def test_an_empty_section_changes_nothing(load):
    assert load("control:\nvehicle: {mass: 1400}\n") == load("vehicle: {mass: 1400}\n")
    with pytest.raises(InputError, match="unknown parameter 'contrl'"):
        load("contrl:\nvehicle: {mass: 1400}\n")


def test_an_error_names_the_file_only_if_the_value_came_from_it(load):
    with pytest.raises(InputError, match=r"car\.yaml: vehicle\.mass: must be"):
        load("vehicle: {mass: -1}\n")
    with pytest.raises(InputError, match=r"^vehicle\.mass: must be"):
        load("vehicle: {mass: 1400}\n", {"vehicle.mass": -1})


def test_choices_ignore_case(load):
    assert load("control: {solver: OSQP}\n").control.solver == "osqp"
