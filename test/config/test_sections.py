"""Which values of a parameter file reach which node, and what is said of the others."""

import pytest

from riap_control import InputError, load_config
from riap_control.config import ConfigWarning
from riap_control.config.sections import doubts_for, read_settings, values_for

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def file(tmp_path):
    def write(*sections):
        text = "".join(f"{nodes}:\n  ros__parameters: {{{keys}}}\n" for nodes, keys in sections)
        (tmp_path / "car.yaml").write_text(text)
        return tmp_path / "car.yaml"

    return write


def test_sections_apply_in_order_and_by_node_name(file):
    settings = read_settings(
        file(
            ("/**", "vehicle.mass: 1500, wheel_base: 2.7"),
            ("mpc_node", "lane.width: 3"),
            ("/other/**", "vehicle.mass: 900"),
            ("rviz", "colour: red"),
        )
    )
    assert values_for(settings, "/car/mpc_node") == {"vehicle.mass": 1500, "lane.width": 3}
    assert values_for(settings, "/other/monitor_node") == {"vehicle.mass": 900}


def test_a_list_as_launch_ros_writes_it(tmp_path):
    text = "/**:\n  ros__parameters:\n    odometry.position: !!python/tuple\n    - -1.5\n    - 0.0"
    (tmp_path / "launch_params").write_text(text)
    assert load_config(tmp_path / "launch_params").odometry.position == (-1.5, 0.0)


def test_an_empty_dictionary_in_a_launch_file_sets_nothing(file):
    assert read_settings(file(("/**", ""))) == []


def test_a_stacks_own_keys_and_nodes_are_ignored(file):
    shared = "vehicle.mass: 1800, wheel_base: 2.7, vehicle_height: 2.5, max_steer_angle: 0.7"
    path = file(("/**", shared), ("ekf_node", "frequency: 30.0, control: {a: 1}"))
    assert load_config(path) == load_config(overrides={"vehicle.mass": 1800})


@pytest.mark.parametrize("key", ["vehicle.mas", "vehicel.mass", "Vehicle.mass"])
def test_a_slip_in_one_of_our_keys_is_still_an_error(file, key):
    with pytest.raises(InputError, match="did you mean vehicle.mass"):
        load_config(file(("/**", f"lane.width: 3, {key}: 1800")))


def test_a_key_without_its_section_is_named(file):
    with pytest.warns(ConfigWarning, match="shadow is ignored; ours is node.shadow"):
        load_config(file(("/**", "lane.width: 3, shadow: true")))


def test_a_file_for_another_program_is_refused(file):
    with pytest.raises(InputError, match="no parameters of ours"):
        load_config(file(("ekf_node", "frequency: 30.0")))


def test_a_nodes_own_section_wins_and_the_difference_is_named(file):
    path = file(("/**", "vehicle.mass: 1800"), ("mpc_node", "vehicle.mass: 1700"))
    with pytest.warns(ConfigWarning, match="vehicle.mass is 1800 for .* and 1700 for mpc_node"):
        assert load_config(path).vehicle.mass == 1700


def test_each_value_is_that_of_the_node_that_uses_it(file):
    config = load_config(
        file(
            ("/**", "sim.start_speed: 1, speed.target: 10"),
            ("/car/sim_node", "sim.start_speed: 2, speed.target: 30"),
            ("/car/mpc_node", "speed.target: 20"),
        )
    )
    assert (config.sim.start_speed, config.speed.target) == (2, 20)


def test_a_file_for_two_different_cars_is_refused(file):
    with pytest.raises(InputError, match="vehicle.mass is given twice"):
        load_config(file(("/a/**", "vehicle.mass: 1400"), ("/b/**", "vehicle.mass: 1600")))


@pytest.mark.parametrize(
    ("keys", "mass", "fate"),
    [("vehicle.mass: 1700", 1700, "renamed"), ("vehicle.mass: 1700, rate: 5", 1500, "ignored")],
)
def test_our_keys_under_another_name_are_named(file, keys, mass, fate):
    with pytest.warns(ConfigWarning, match=f"section keeper .*{fate}"):
        assert load_config(file(("/**", "lane.width: 3"), ("keeper", keys))).vehicle.mass == mass


def test_a_section_that_misses_the_namespace_is_named_and_may_not_hide_shadow_mode(file):
    slow = read_settings(file(("/mpc_node", "speed.target: 5.0")))
    assert doubts_for(slow, "/mpc_node") == []
    (doubt,) = doubts_for(slow, "/car1/mpc_node")
    assert all(word in doubt for word in ("/mpc_node", "/car1/mpc_node", "speed.target"))
    shadow = read_settings(file(("/**", "use_sim_time: false"), ("/mpc_node", "node.shadow: true")))
    with pytest.raises(InputError, match="/mpc_node does not match /car1/mpc_node.*node.shadow"):
        doubts_for(shadow, "/car1/mpc_node")


def test_another_cars_section_is_no_doubt(file):
    path = file(("/mpc_node", "node.shadow: true"), ("/car1/mpc_node", "speed.target: 5.0"))
    assert doubts_for(read_settings(path), "/car1/mpc_node") == []


@pytest.mark.parametrize("node", ["mpc_node", "estimator_node", "monitor_node"])
def test_nodes_that_would_have_different_cars_say_so(file, node):
    settings = read_settings(file(("mpc_node", "vehicle.mass: 1800.0, speed.target: 5")))
    (doubt,) = doubts_for(settings, f"/{node}")
    assert "vehicle.mass is 1500.0" in doubt and "1800.0 for mpc_node" in doubt
    assert doubts_for(read_settings(file(("mpc_node", "vehicle.mass: 1500"))), f"/{node}") == []
