"""The paper's own method through the real nodes, over DDS on loopback."""

import json
import subprocess
import sys

import pytest
from places import ROOT

pytest.importorskip("rclpy")

PAPER = ROOT / "config" / "paper.yaml"


@pytest.mark.slow
def test_the_papers_method_drives_through_the_nodes(tmp_path):
    options = ["--config", PAPER, "--duration", "6", "--out", tmp_path, "--json"]
    command = [sys.executable, "-m", "riap_control.ros.harness.demo", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["departures"] == summary["tube_escapes"] == summary["monitor"]["escapes"] == 0
    assert summary["certified_share"] > 0.5 and summary["modes"]["feedback"] > 0
