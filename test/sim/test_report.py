"""The report and `riap simulate`, as a user meets them."""

import json
import re
from dataclasses import replace

import pytest
from sim_controllers import Follower

from riap_control import load_config
from riap_control.cli.main import main
from riap_control.sim import roads
from riap_control.sim.drive import drive
from riap_control.sim.picture import save_picture
from riap_control.sim.report import describe, write_report
from riap_control.sim.trace import Trace

CONFIG = load_config()


def simulate(capsys, *words):
    status = main(["simulate", "--json", *map(str, words)])
    out, err = capsys.readouterr()
    return status, json.loads(out), err


def test_users_text_stays_text(tmp_path):
    name = r"<script>$\frac{$ ${road}"
    road = replace(roads.straight(), name=name)
    trace = drive(CONFIG, road, Follower(CONFIG, aside=1.2, reach=0.5), 8)
    page = write_report(trace, tmp_path, {"note": "<img src=x>"}).read_text()
    assert "<script>$" not in page and "<img src=x" not in page
    assert "&lt;script&gt;$\\frac{$ ${road}" in page and "1 departure<" in page
    assert json.loads((tmp_path / "summary.json").read_text())["note"] == "<img src=x>"
    save_picture(trace, tmp_path / "drive.png")
    assert (tmp_path / "drive.png").read_bytes().startswith(b"\x89PNG")


def test_a_drive_that_never_began_has_a_report(tmp_path):
    trace = Trace(CONFIG, roads.straight())
    assert "nothing was recorded" in write_report(trace, tmp_path).read_text()
    assert "nothing was recorded" in describe(trace.summary())


@pytest.mark.slow
def test_simulate_drives_learns_and_leaves_a_page_that_needs_nothing_else(capsys, tmp_path):
    status, got, _ = simulate(capsys, "--out", tmp_path / "new")
    assert (status, got["departures"], got["tube_escapes"]) == (0, 0, 0)
    assert got["end"] == "lap done" and got["certified_share"] >= 0.95
    assert got["rms_error"] <= 0.03 and got["max_error"] <= 0.15
    for (low, high), true in zip(got["stiffness"], got["true_stiffness"], strict=True):
        assert low <= true <= high < low * 1.35 / 0.65 * 0.9
    assert json.loads((tmp_path / "new" / "summary.json").read_text()) == got
    page = (tmp_path / "new" / "report.html").read_text()
    text = page.partition("<script")[0]
    assert text.count("<svg") == 2 and "default-src 'none'" in text and "<script src" not in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="(.*?)"', text)
    )


def test_the_seed_decides_the_result(capsys):
    errors = [simulate(capsys, "--duration", 2, "--seed", n)[1]["rms_error"] for n in (1, 2, 1)]
    assert errors[0] == errors[2] != errors[1]


def test_a_departure_is_status_1(capsys):
    status, got, _ = simulate(
        capsys, "--duration", 4, "--set", "sim.start_speed=10", "--fault", "wind=15@1"
    )
    assert status == 1 and got["departures"] >= 1


@pytest.mark.parametrize(
    ("words", "named"),
    [(["--road", "nowhere.csv"], "nowhere.csv"), (["--duration", "nan"], "--duration"),
     (["--duration", "0"], "--duration"), (["--seed", "-1"], "sim.seed"),
     (["--fault", "rain"], "rain"), (["--set", "sim.tyres=slick"], "sim.tyres"),
     (["--vehicle", "4"], "--vehicle"), (["--plot", "x.txt"], ".png"),
     (["--out", __file__], "not a directory")],
)  # fmt: skip
def test_bad_input_is_one_line_and_status_2(capsys, words, named):
    status, got, err = simulate(capsys, *words)
    assert status == 2 and named in got["error"] and err.count("\n") == 1
