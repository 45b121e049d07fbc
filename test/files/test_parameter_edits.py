"""Editing a user's parameter file, read back with PyYAML."""

import pytest
import yaml

from riap_control import InputError, load_config
from riap_control.files.parameter_edits import ParameterDocument

STACK = """\
# The blue car
---
/**:
    ros__parameters:
        use_sim_time: true  # on the bench
        # Measured in May
        steering: {delay: 0.3, max_angle: 0.5}
mpc_node:
    ros__parameters:
        steering.delay: 0.25  # a guess
ekf_node:
    ros__parameters:
        steering.delay: 9
        mask: [true, false]
        name: 'on'
"""


def edited(tmp_path, text, encoding="utf-8", **values):
    (tmp_path / "car.yaml").write_bytes(text.encode(encoding))
    document = ParameterDocument(tmp_path / "car.yaml")
    for key, value in values.items():
        document.set(key.replace("__", "."), value)
    return document.text()


def test_only_the_values_change(tmp_path):
    text = edited(tmp_path, STACK, steering__delay=0.2, bounds__actuator=1e-5)
    expected = yaml.safe_load(STACK)
    expected["/**"]["ros__parameters"]["steering"]["delay"] = 0.2
    expected["/**"]["ros__parameters"]["bounds"] = {"actuator": 1e-5}
    expected["mpc_node"]["ros__parameters"]["steering.delay"] = 0.2
    assert yaml.safe_load(text) == expected
    untouched = [line for line in STACK.splitlines() if "delay: 0" not in line]
    assert all(line in text.splitlines() for line in untouched) and "# a guess" in text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("/**:\r\n\tros__parameters:\r\n\t\tspeed.target: 8  # für Tests\r\n", "utf-16"),
        ("speed: {target: 8}  # für Tests", "cp1252"),
        ("# für Tests\n/car1/**:\n  ros__parameters:\n    speed.target: 8\n    tyres:\n", "utf-8"),
        ("mpc_node: {ros__parameters: {speed.target: 8}}  # für Tests\n", "utf-8-sig"),
    ],
)
def test_files_as_people_save_them(tmp_path, text, encoding):
    result = edited(tmp_path, text, encoding, tyres__front_stiffness=(8e4, 1e5))
    (tmp_path / "new.yaml").write_text(result, encoding="utf-8")
    config = load_config(tmp_path / "new.yaml")
    assert (config.speed.target, config.tyres.front_stiffness) == (8, (8e4, 1e5))
    assert "für Tests" in result and (
        "car1" not in text or list(yaml.safe_load(result)) == ["/car1/**"]
    )


def test_a_file_of_comments_keeps_them(tmp_path):
    text = edited(tmp_path, "# to do\n", speed__delay=0.3)
    assert "# to do" in text
    assert yaml.safe_load(text) == {"/**": {"ros__parameters": {"speed": {"delay": 0.3}}}}


def test_another_node_is_not_changed_through_an_alias(tmp_path):
    text = "/**:\n  ros__parameters: &all\n    speed.delay: 0.1\nekf:\n  ros__parameters: *all\n"
    with pytest.raises(InputError, match="aliases"):
        edited(tmp_path, text, speed__delay=0.3)


def test_absorbing_another_file(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "/**: {ros__parameters: {node.shadow: true, steering.delay: 1}}"
    )
    (tmp_path / "b.yaml").write_text(STACK)
    document = ParameterDocument(tmp_path / "a.yaml")
    document.absorb(ParameterDocument(tmp_path / "b.yaml"))
    result = yaml.safe_load(document.text())
    assert result["/**"]["ros__parameters"] == {
        "node.shadow": True, "steering.delay": 0.3, "use_sim_time": True, "steering.max_angle": 0.5
    }  # fmt: skip
    assert result["ekf_node"]["ros__parameters"]["mask"] == [True, False]
    assert document.values()["steering.delay"] == 0.25
