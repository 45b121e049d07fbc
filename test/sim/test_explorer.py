"""The timeline, and the report's map and plots as a real browser draws them."""

import html
import json
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from riap_control import load_config
from riap_control.sim import roads, timeline
from riap_control.sim.report import write_report
from riap_control.sim.trace import Trace
from riap_control.sim.truth import Truth

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
START = 1.8e9  # s: a real date, which single precision cannot resolve
REASON = "</script><b>wet</b>"
PROBE = """<script>
const pause = () => new Promise((done) => setTimeout(done, 300));
const drawn = (name) => plots.data.find((trace) => trace.name === name);
const state = () => ({
  time: plots.layout.xaxis.range, x: map._fullLayout.xaxis.range, points: drawn("speed").x.length,
  peak: Math.max(...drawn("lateral_acceleration").y), fault: drawn("pose_jump")?.base,
  reason: document.getElementById("now-reason").textContent,
});
(async () => {
  const seen = [];
  for (const act of [
    () => {},
    () => Plotly.relayout(plots, { "xaxis.range": [100, 110] }),
    () => Plotly.relayout(map, { "xaxis.range": [2000, 2100], "yaxis.range": [-40, 40] }),
    () => document.querySelector("button[data-start]").click(),
  ]) { act(); await pause(); seen.push(state()); }
  document.title = JSON.stringify(seen);
})();
</script>"""


def output(faults=(), reason=""):
    return SimpleNamespace(
        steering_angle=0.0, speed=10.0, certified=not reason, mode="feedback", reason=reason,
        stiffness=np.ones((2, 2)), tube=None, faults=faults, limited_by="target",
    )  # fmt: skip


def test_losses_stay_exact_when_the_signals_are_thinned(monkeypatch):
    monkeypatch.setattr(timeline, "MAX_STEPS", 10)
    line = timeline.Timeline(0.5)
    answers = {41: output(("a",), "first"), 42: output(("b", "a"), "second"), 77: None}
    for step in range(100):
        line.add({"time": START + step / 2, "speed": step}, answers.get(step, output()))
    assert [list(loss.values()) for loss in line.losses] == [
        [START + 20.5, START + 21.5, "a", "first", ["a", "b"]],
        [START + 38.5, START + 39.0, "", "there is no command", []],
    ]
    signals = line.signals()
    assert list(signals["speed"]) == list(range(0, 100, 16)) == list(2 * (signals["time"] - START))


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium")
def test_the_map_and_the_plots_zoom_together_and_hide_no_peak(tmp_path):
    trace = Trace(load_config(), roads.straight(3100))
    for step in range(6000):
        truth = Truth(START + step / 20, step / 2, 0, 0, 10.0, ay=3.0 * (step == 1234))
        trace.record(truth, output(("pose_jump",), REASON) if step == 5001 else output())
    page = write_report(trace, tmp_path)
    page.write_text(page.read_text().removesuffix("</body>\n</html>\n") + PROBE)
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update", "--dump-dom",
        "--window-size=1400,900", "--virtual-time-budget=5000",
    ] + ["--no-sandbox"] * (os.geteuid() == 0)  # fmt: skip
    command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    whole, span, place, loss = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert whole["time"] == pytest.approx([0, 300], abs=0.01) and whole["points"] < 1500
    assert (whole["peak"], *whole["fault"]) == pytest.approx((3.0, 250.05))
    assert span["x"] == pytest.approx([1000, 1100], abs=20) and 200 <= span["points"] <= 203
    assert place["time"] == pytest.approx(np.array(place["x"]) / 10, abs=0.1)
    assert place["time"] == pytest.approx([200, 210], abs=2)
    assert loss["time"] == pytest.approx([247.05, 253.1]) and loss["reason"] == REASON
