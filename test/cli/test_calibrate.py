"""`riap calibrate` on CSV files and ROS 2 bags."""

import json
import sqlite3

import pytest
import yaml
from recorded_drives import HEADINGS, SALOON, as_csv, drive, noisy, without, write_bag

from riap_control import load_config
from riap_control.cli.main import main


@pytest.fixture(scope="module")
def weave():
    return noisy(drive(duration=30.0, tones=(0.15, 0.9), every=4))


@pytest.fixture
def riap(capsys):
    def run(*words):
        status = main(["calibrate", *map(str, words), "--json"])
        return status, json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def log(tmp_path, weave):
    (tmp_path / "drive.csv").write_text(as_csv(weave))
    return tmp_path / "drive.csv"


def test_writes_a_whole_parameter_file_and_a_plot(log, tmp_path, capsys):
    car, plot = tmp_path / "car.yaml", tmp_path / "fit.svg"
    car.write_text("lane: {width: 3.1}")
    log = log.rename(tmp_path / "$a_^$.csv")
    words = [log, "--config", car, "--set", "speed.target=17", "--out", car, "--plot", plot]
    assert main(["calibrate", *map(str, words)]) == 0
    config = load_config(car)
    assert (config.lane.width, config.speed.target) == (3.1, 17)
    assert SALOON.inside([config.tyres.front_stiffness, config.tyres.rear_stiffness])
    assert config.steering.delay == pytest.approx(SALOON.delay, abs=0.02)
    assert "Used: 29 of 30 s" in capsys.readouterr().out and "least squares" in plot.read_text()


def test_a_log_that_does_not_fit_writes_only_the_plot(riap, log, tmp_path):
    car, plot = tmp_path / "car.yaml", tmp_path / "fit.png"
    car.write_text("precious")
    status, result = riap(log, "--scale", "vy=-1", "--out", car, "--plot", plot)
    assert (status, result["fits"]) == (1, False) and "vy" in result["reason"]
    assert result["stiffness"][0] == list(load_config().tyres.front_stiffness)
    assert car.read_text() == "precious" and plot.read_bytes().startswith(b"\x89PNG")


def test_a_mapped_spreadsheet_gives_the_same_set(riap, log, weave, tmp_path):
    other = {**weave, "steering": weave["steering"] * -16 * 57.29578, "vx": weave["vx"] * 3.6}
    text = as_csv(other, {**HEADINGS, "steering": "Lenkwinkel [°]", "vx": "Geschwindigkeit"})
    text = "Prüfstand 3\n\n" + text.replace(",", ";").replace(".", ",")
    (tmp_path / "b.csv").write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    mapping = "--column steering=Lenkwinkel --scale steering=-1/16"
    mapping += " --column vx=Geschwindigkeit --unit vx=km/h"
    assert riap(tmp_path / "b.csv", *mapping.split())[1]["stiffness"] == riap(log)[1]["stiffness"]


def test_commands_stand_in_for_the_wheel_angle(riap, weave, tmp_path):
    (tmp_path / "b.csv").write_text(as_csv(without(weave, "steering")))
    status, result = riap(tmp_path / "b.csv")
    assert status == 0 and SALOON.inside(result["stiffness"]) and "modelled" in result["notes"][0]


def test_a_given_bound_is_not_lowered_even_from_its_default(riap, tmp_path):
    (tmp_path / "b.csv").write_text(as_csv(drive(duration=30.0, tones=(0.2,), every=4)))
    (tmp_path / "car.yaml").write_text("/**: {ros__parameters: {bounds: {steering_angle: 0.001}}}")
    options = ("--config", tmp_path / "car.yaml", "--set", "bounds.lateral_velocity=0.03")
    found = riap(tmp_path / "b.csv", *options)[1]["parameters"]
    assert (found["bounds.steering_angle"], found["bounds.lateral_velocity"]) == (0.001, 0.03)
    assert found["bounds.lateral_acceleration"] < 0.1


def test_margin_and_part(riap, log):
    result = riap(log, "--margin", "0.2", "--start", "5", "--end", "25")[1]
    assert result["stiffness"][0] == pytest.approx([0.8 * 82e3, 1.2 * 82e3], rel=0.02)
    assert result["used"][0][0] >= 5 and result["used"][-1][1] <= 25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--unit vx=knots", "not a unit of speed"),
        ("--column speed=v", "not one of"),
        ("--scale vy=0", "other than 0"),
        ("--ignore vx", "not one of"),
        ("--ignore steering --ignore command", "steering"),
        ("--start 99", "no samples"),
        ("--end 0.1", "fewer than 20"),
        ("--end 1", "only 1 s"),
        ("--margin nan", "--margin"),
        ("--topic odom=x", "for bags"),
        ("--plot a.doc", "must end in"),
        ("--out LOG", "overwrite the log"),
    ],
)
def test_bad_options(riap, log, options, cause):
    status, result = riap(log, *(log if word == "LOG" else word for word in options.split()))
    assert status == 2 and cause in result["error"]


@pytest.mark.parametrize("storage", ["mcap", "db3"])
@pytest.mark.slow
def test_a_bag_gives_what_the_csv_gives(riap, log, weave, tmp_path, storage):
    bag = tmp_path / "bag"
    write_bag(bag, weave, storage, prefix="/car/")
    expected = riap(log)[1]
    results = [riap(bag), riap(next(bag.glob(f"*.{storage}")))]
    (bag / "metadata.yaml").unlink()
    for status, result in [*results, riap(bag)]:
        assert status == 0 and result["stiffness"] == expected["stiffness"]
        assert result["parameters"]["steering.delay"] == pytest.approx(SALOON.delay, abs=0.02)


def test_a_remapped_bag_with_no_definitions_and_unstamped_commands(riap, weave, tmp_path):
    bag = tmp_path / "bag"
    write_bag(bag, weave, "db3", names={"odom": "ekf/state", "drive": "cmd"}, stamped=False)
    database = sqlite3.connect(next(bag.glob("*.db3")))
    database.executescript("DELETE FROM message_definitions")
    database.close()
    assert "--topic odom=NAME" in riap(bag)[1]["error"]
    assert "has no /car1/odom" in riap(bag, "--namespace", "car1")[1]["error"]
    assert "must be nav_msgs" in riap(bag, "--topic", "odom=/imu")[1]["error"]
    status, result = riap(bag, "--topic", "odom=/ekf/state", "--topic", "drive=cmd")
    assert status == 0 and SALOON.inside(result["stiffness"])
    assert result["parameters"]["steering.delay"] == pytest.approx(SALOON.delay, abs=0.02)


def test_a_bag_of_joint_states_and_twists(riap, weave, tmp_path):
    write_bag(tmp_path / "bag", weave, twists=True)
    status, result = riap(tmp_path / "bag", "--set", "drive.steering_joints=left, right")
    assert status == 0 and SALOON.inside(result["stiffness"])
    assert result["parameters"]["steering.time_constant"] == pytest.approx(SALOON.lag, abs=0.02)


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "metadata.yaml", "notes.txt"])
def test_a_damaged_bag_is_bad_input(riap, tmp_path, name):
    (tmp_path / name).write_bytes(b"\x89MCAP0\r\n" + bytes(range(256)))
    status, result = riap(tmp_path)
    assert status == 2 and "ROS 2 bag" in result["error"]


def test_out_keeps_what_the_user_had_in_it_and_fits_with_it(riap, log, tmp_path):
    car = tmp_path / "car.yaml"
    own = "# my notes\n/**:\n  ros__parameters:\n    node.shadow: true\n    vehicle.mass: 1650.0\n"
    car.write_text(own + "ekf_node:\n  ros__parameters:\n    frequency: 30.0\n")
    heavier = riap(log, "--set", "vehicle.mass=1650")[1]["stiffness"]
    assert riap(log, "--out", car)[1]["stiffness"] == heavier != riap(log)[1]["stiffness"]
    written = yaml.safe_load(car.read_text())
    assert own in car.read_text() and written["ekf_node"] == {"ros__parameters": {"frequency": 30}}
    assert written["/**"]["ros__parameters"]["tyres.front_stiffness"] == heavier[0]


def test_out_gets_all_of_config_and_keeps_its_own(riap, log, tmp_path):
    car, out = tmp_path / "car.yaml", tmp_path / "out.yaml"
    car.write_text("/**:\n  ros__parameters:\n    use_sim_time: true  # bench\n    lane.width: 3.1")
    assert riap(log, "--config", car, "--out", out)[0] == 0
    assert "use_sim_time: true  # bench" in out.read_text()
    out.write_text("/**: {ros__parameters: {node.shadow: true, lane.width: 2.9}}")
    assert riap(log, "--config", car, "--out", out)[0] == 0
    config = load_config(out)
    assert (config.node.shadow, config.lane.width) == (True, 3.1)
    assert "use_sim_time: true" in out.read_text()


def test_out_does_not_replace_a_file_of_another_kind(riap, log, tmp_path):
    (tmp_path / "notes.txt").write_text("precious")
    status, result = riap(log, "--out", tmp_path / "notes.txt")
    assert status == 2 and "not a parameter file" in result["error"]
    assert (tmp_path / "notes.txt").read_text() == "precious"


def test_an_unused_column_padded_with_zeros(riap, log, tmp_path):
    header, *rows = log.read_text().splitlines()
    padded = [header + ",station", *(row + ",7\0\0\0" for row in rows)]
    (tmp_path / "b.csv").write_text("\n".join(padded))
    assert riap(tmp_path / "b.csv")[1]["parameters"] == riap(log)[1]["parameters"] != {}


def test_a_bag_that_is_cut_short(riap, tmp_path):
    write_bag(tmp_path / "bag", noisy(drive(duration=40.0)))
    (tmp_path / "bag" / "metadata.yaml").unlink()
    file = next((tmp_path / "bag").glob("*.mcap"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 4 // 5])
    status, result = riap(tmp_path / "bag")
    assert status == 0 and SALOON.inside(result["stiffness"]) and "not closed" in result["notes"][0]
