"""Bags as a killed recorder leaves them."""

import shutil
import sqlite3

import numpy as np
import pytest
from recorded_drives import drive, write_bag

from riap_control import InputError
from riap_control.files.bags import read_bag


@pytest.fixture(scope="module")
def weave():
    return drive(duration=25.0)


@pytest.fixture(scope="module")
def mcap(weave, tmp_path_factory):
    bag = tmp_path_factory.mktemp("whole") / "bag"
    write_bag(bag, weave)
    return bag


@pytest.mark.parametrize(("metadata", "zeros"), [("kept", 0), ("missing", 0), ("empty", 100)])
def test_an_mcap_file_that_is_cut_short_is_read(mcap, weave, tmp_path, metadata, zeros):
    bag = shutil.copytree(mcap, tmp_path / "bag")
    file = next(bag.glob("*.mcap"))
    cut = file.read_bytes()[: file.stat().st_size * 4 // 5] + bytes(zeros)
    file.write_bytes(cut)
    if metadata != "kept":
        (bag / "metadata.yaml").unlink()
    if metadata == "empty":
        (bag / "metadata.yaml").touch()
    log = read_bag(bag)
    speeds = log.signals["vx"].value
    assert 0.5 < len(speeds) / len(weave["vx"]) < 0.8
    np.testing.assert_array_equal(speeds, weave["vx"][: len(speeds)])
    assert "not closed" in log.notes[0] and file.read_bytes() == cut


def test_an_empty_last_file_does_not_spoil_a_split_bag(mcap, weave, tmp_path):
    shutil.copy(next(mcap.glob("*.mcap")), tmp_path / "bag_0.mcap")
    (tmp_path / "bag_1.mcap").touch()
    log = read_bag(tmp_path)
    assert len(log.signals["vx"].value) == len(weave["vx"]) and "bag_1.mcap" in log.notes[0]
    with pytest.raises(InputError, match="holds no message"):
        read_bag(tmp_path / "bag_1.mcap")


def test_sqlite_left_open_is_read_and_a_cut_one_says_how_to_recover(weave, tmp_path):
    write_bag(tmp_path / "bag", {name: values[:100] for name, values in weave.items()}, "db3")
    file = next((tmp_path / "bag").glob("*.db3"))
    (tmp_path / "cut.db3").write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(InputError, match=r"\.recover"):
        read_bag(tmp_path / "cut.db3")
    recorder = sqlite3.connect(file)
    recorder.executescript(
        "PRAGMA journal_mode=WAL; INSERT INTO messages (topic_id, timestamp, data) "
        "SELECT topic_id, timestamp + 1000000000, data FROM messages"
    )
    log = read_bag(tmp_path / "bag")
    recorder.close()
    assert len(log.signals["vx"].value) == 200 and "not closed" in log.notes[0]


def test_the_imu_of_a_bag_is_turned_into_the_cars_axes(mcap):
    square, upside_down = (read_bag(mcap, imu=(roll, 0, 0)).signals["ay"] for roll in (0, np.pi))
    assert np.ptp(square[1]) > 1 and np.array_equal(upside_down[1], -square[1])
