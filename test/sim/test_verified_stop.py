"""A drive under `control.guarantee: stop`, whose `certified_for` has no end, and its reports."""

import json
from dataclasses import replace

import numpy as np
import pytest

from riap_control import load_config
from riap_control.sim import roads
from riap_control.sim.drive import drive
from riap_control.sim.picture import save_picture
from riap_control.sim.report import write_report
from riap_control.sim.trace import Trace

pytestmark = pytest.mark.slow

CONFIG = load_config(overrides={"control.guarantee": "stop"})


@pytest.fixture(scope="module")
def driven():
    steps = []
    trace = drive(CONFIG, roads.straight(500), duration=7, on_step=lambda *step: steps.append(step))
    return trace, steps


def test_it_pulls_away_and_its_report_is_strict_json(driven, tmp_path):
    trace, _ = driven
    page = write_report(trace, tmp_path).read_text()
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    json.loads(
        page.partition('id="drive">')[2].partition("</script>")[0], parse_constant=pytest.fail
    )
    assert summary["certified_share"] == 1 and summary["max_speed"] > 6
    assert np.isposinf(trace.timeline.signals()["certified_for"]).all()
    save_picture(trace, tmp_path / "drive.png")


def test_a_departure_refutes_a_certificate_until_its_stop_has_ended(driven):
    truth, out, _ = driven[1][-1]
    assert out.stop.time[-1] > out.tube.time[-1] + 1

    def refuted(time):
        trace = Trace(CONFIG, roads.straight(500))
        trace.record(truth, out)
        trace.record(replace(truth, time=time, y=2.0))
        return trace.summary()["false_certificates"]

    assert (refuted(out.stop.time[-1] - 0.1), refuted(out.stop.time[-1] + 0.1)) == (1, 0)
