"""Odometry to command over DDS, with all four nodes running on the wall clock.

The latency runs from the moment `sim_node` publishes odometry until the command that answers it
reaches a subscriber, both as the middleware stamps them. Then a new 50 km lane with
both edges is published at a point a metre, and the second part shows what that costs.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from ackermann_msgs.msg import AckermannDriveStamped
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs import msg as nav

from riap_control import load_config
from riap_control.ros import qos
from riap_control.ros.description import describe
from riap_control.ros.lane_input import TOPICS
from riap_control.ros.messages import seconds
from riap_control.ros.paths import encode_path
from riap_control.ros.runner import listener, write_parameters
from riap_control.ros.stack import Stack, private_domain
from riap_control.ros.status import Status
from riap_control.sim.roads import load_road

ROAD = "winding:radius=50,width=3.5,length="
WARM_UP = 3.0


class Probe:
    """Listens to the odometry, the commands and the steps."""

    def __init__(self, node):
        self.sent, self.commands, self.steps, self.lane_age = {}, [], [], np.inf
        qos.subscribe(node, nav.Odometry, "odom", self._on_odometry, qos.LOG)
        qos.subscribe(node, AckermannDriveStamped, "drive", self._on_command, qos.LOG)
        qos.subscribe(node, DiagnosticArray, "riap/status", self.steps.append, qos.LOG)
        qos.subscribe(node, DiagnosticArray, "/diagnostics", self._on_health, qos.LOG)

    def figures(self, start, end):
        commands = [(stamp, heard) for stamp, heard in self.commands if start <= stamp < end]
        latency = [heard - self.sent[stamp] for stamp, heard in commands if stamp in self.sent]
        steps = [step for step in map(Status.read, self.steps) if start <= step.time < end]
        median, p99, worst = np.percentile(latency, [50, 99, 100]) / 1e6
        return {
            "latency_ms": {
                "median": round(median, 2),
                "p99": round(p99, 2),
                "max": round(worst, 2),
            },
            "rate_hz": round((len(commands) - 1) / (commands[-1][0] - commands[0][0]), 2),
            "certified_share": round(np.mean([step.out.certified for step in steps]), 3),
        }

    def _on_odometry(self, message, info):
        self.sent[seconds(message.header.stamp)] = info["source_timestamp"]

    def _on_command(self, message, info):
        self.commands.append((seconds(message.header.stamp), info["received_timestamp"]))

    def _on_health(self, message):
        for item in message.status[0].values:
            if item.key == "lane_age":
                self.lane_age = float(item.value)


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(period, duration, directory):
    overrides = {"control.period": period, "sim_node.samples": 1, "sim.road": ROAD + "5000"}
    parameters = write_parameters(load_config(overrides=overrides), directory / "parameters.yaml")
    road = load_road(ROAD + "50000")
    paths = [encode_path(line, "map") for line in (road.centre, road.left, road.right)]
    with private_domain(directory), Stack(directory) as stack, listener("probe") as (node, spin):
        for description in describe(params_file=str(parameters)):
            stack.start(description.executable, description.command())
        probe = Probe(node)
        publishers = [node.create_publisher(nav.Path, topic, qos.LATCHED) for topic in TOPICS]

        def wait(seconds, done=lambda: False):
            end = time.time() + seconds
            while time.time() < end and not done():
                spin()
            return time.time()

        wait(120.0, lambda: probe.commands)
        if not probe.commands:
            sys.exit(f"no command came: {stack.last_words('mpc_node')}")
        start = wait(WARM_UP)
        used = {name: cpu_seconds(process) for name, process in stack.processes.items()}
        middle = wait(duration)
        result = probe.figures(start, middle) | {"peak_memory_mb": stack.peak_memory()}
        result["cpu_share"] = {
            name: round((cpu_seconds(process) - used[name]) / duration, 2)
            for name, process in stack.processes.items()
        }
        for publisher, path in zip(publishers, paths, strict=True):
            publisher.publish(path)
        taken = wait(60.0, lambda: probe.lane_age < duration)
        long_lane = probe.figures(middle, wait(2.0)) | {"in_use_after_s": round(taken - middle, 1)}
        result["50_km_lane"] = long_lane | {"peak_memory_mb": stack.peak_memory()}
    return result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--period", type=float, default=0.02, help="control.period, s")
    parser.add_argument("--duration", type=float, default=30.0, help="of the first part, s")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        print(json.dumps(measure(args.period, args.duration, Path(directory)), indent=2))


if __name__ == "__main__":
    main()
