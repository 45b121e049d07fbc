"""Odometry to command over DDS, with all four nodes running on the wall clock.

The latency runs from the moment `sim_node` publishes odometry until the command that answers it
reaches a subscriber, both as the middleware stamps them. Then new 50 km lanes with both edges
are published at a point a metre, and the second part lasts from each one's sending until both
nodes have fitted it.

python benchmarks/ros_latency.py [--period 0.02 0.05] [--guarantee stop] [--docs]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from ackermann_msgs.msg import AckermannDriveStamped
from diagnostic_msgs.msg import DiagnosticArray
from figures import add_docs_option, markdown, publish
from nav_msgs import msg as nav
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message

from riap_control import load_config
from riap_control.ros.harness.runner import listener, write_parameters
from riap_control.ros.harness.stack import Stack, descendants, private_domain
from riap_control.ros.io import qos
from riap_control.ros.io.cdr import read_header
from riap_control.ros.io.lane_input import TOPICS
from riap_control.ros.io.messages import seconds
from riap_control.ros.io.paths import encode_path
from riap_control.ros.io.status import Status
from riap_control.ros.runtime.description import describe
from riap_control.ros.runtime.executor import Executor
from riap_control.ros.runtime.priority import cpu_seconds
from riap_control.sim.roads import load_road

ROAD = "winding:radius=50,width=3.5,length="
WARM_UP = 3.0  # s
SETTLE = 0.5  # s for which the fits must have rested
LATENCY, MEMORY, RATE_SHARE = 20.0, 250.0, 0.99  # the goals: ms at p99, MB a node, of the rate
NODES = ("estimator_node", "mpc_node", "monitor_node", "sim_node")


class Probe:
    """Listens to the odometry, the commands and the steps, and decodes little while it does."""

    def __init__(self, node):
        self.sent, self.commands, self.steps, self.lane_taken = {}, [], [], -np.inf
        self._spin = Executor(node).spin_once
        qos.subscribe(node, nav.Odometry, "odom", self._on_odometry, qos.LOG, raw=True)
        qos.subscribe(node, AckermannDriveStamped, "drive", self._on_command, qos.LOG, raw=True)
        qos.subscribe(node, DiagnosticArray, "riap/status", self.steps.append, qos.LOG, raw=True)
        qos.subscribe(node, DiagnosticArray, "/diagnostics", self._on_health, qos.LOG)

    def wait(self, seconds, done=lambda: False):
        end = time.time() + seconds
        while time.time() < end and not done():
            self._spin()
        return time.time()

    def figures(self, start, end):
        """Median, p99 and worst latency in ms, answers a second, and the share certified."""
        asked = {stamp: sent for stamp, sent in self.sent.items() if start <= stamp < end}
        latency = [heard - asked[stamp] for stamp, heard in self.commands if stamp in asked]
        steps = (Status.read(deserialize_message(data, DiagnosticArray)) for data in self.steps)
        certified = [step.out.certified for step in steps if start <= step.time < end]
        rate = len(latency) / (end - start)
        return *np.percentile(latency, [50, 99, 100]) / 1e6, rate, np.mean(certified)

    def _on_odometry(self, data, info):
        self.sent[read_header(data)[0]] = info["source_timestamp"]

    def _on_command(self, data, info):
        self.commands.append((read_header(data)[0], info["received_timestamp"]))

    def _on_health(self, message):
        for item in message.status[0].values:
            if item.key == "lane_age":
                self.lane_taken = seconds(message.header.stamp) - float(item.value)


def deliver(paths, publishers, probe, stack):
    """Send a lane, wait until nothing more is done about it, and return how soon it was in use."""
    sent = time.time()
    for publisher, path in zip(publishers, paths, strict=True):
        publisher.publish(path)
    fitted = None
    while probe.wait(SETTLE) < sent + 60.0:
        children = [pid for node in stack.processes.values() for pid in descendants(node.pid)]
        before, fitted = fitted, sum(map(cpu_seconds, children))
        if not all(publisher.wait_for_all_acked(Duration()) for publisher in publishers):
            fitted = None
        elif fitted == before and probe.lane_taken > sent:
            return probe.lane_taken - sent
    sys.exit(f"the lane was not taken up: {stack.last_words('mpc_node')}")


def measure(period, duration, lanes, directory, guarantee):
    """The figures and the peak memory of both parts, each node's CPU share, and a lane's wait."""
    overrides = {"control.period": period, "sim_node.samples": 1, "sim.road": ROAD + "5000"}
    overrides |= {"control.guarantee": guarantee} if guarantee else {}
    parameters = write_parameters(load_config(overrides=overrides), directory / "parameters.yaml")
    road = load_road(ROAD + "50000")
    # Each is a point shorter than the last, since the same lane is not fitted twice.
    lines = road.centre, road.left, road.right
    messages = [[encode_path(line[: -n or None], "map") for line in lines] for n in range(lanes)]
    with private_domain(directory), Stack(directory) as stack, listener("probe") as (node, _):
        for description in describe(params_file=str(parameters)):
            stack.start(description.executable, description.command())
        probe = Probe(node)
        publishers = [node.create_publisher(nav.Path, topic, qos.LATCHED) for topic in TOPICS]
        probe.wait(120.0, lambda: probe.commands)
        if not probe.commands:
            sys.exit(f"no command came: {stack.last_words('mpc_node')}")
        start = probe.wait(WARM_UP)
        used = -np.array([cpu_seconds(stack.processes[name].pid) for name in NODES])
        middle = probe.wait(duration)
        used += [cpu_seconds(stack.processes[name].pid) for name in NODES]
        memory, waits = [stack.peak_memory()], []
        for paths in messages:
            waits.append(deliver(paths, publishers, probe, stack))
        end = time.time()
        probe.wait(SETTLE)
        memory.append(stack.peak_memory())
    parts = [probe.figures(start, middle), probe.figures(middle, end)]
    return parts, memory, used / duration, max(waits), [duration, end - middle]


def judged(value, met, digits=1):
    return f"{value:.{digits}f}" + ("" if met else " (**missed**)")


def tables(results):
    timing = [["Drive", "Median (ms)", "p99", "Worst", "Commands (Hz)", "Certified"]]
    load = [["Drive", *(f"`{name}`" for name in NODES)]]
    for period, (parts, memory, shares, wait, spans) in results.items():
        names = f"{1 / period:g} Hz", f"{1 / period:g} Hz, 50 km lanes arriving"
        for name, part, peaks, span in zip(names, parts, memory, spans, strict=True):
            median, p99, worst, rate, certified = part
            held = rate >= RATE_SHARE / period - 1 / span  # A part may end just before a sample.
            timing.append([
                name, f"{median:.1f}", judged(p99, p99 < LATENCY), f"{worst:.1f}",
                judged(rate, held), f"{100 * certified:.1f} %",
            ])  # fmt: skip
            load.append([name, *(size(peaks, node) for node in NODES)])
        timing[-1][0] += f" (in use after {wait:.1f} s)"
        load[-2][1:] = [
            f"{cell}, {100 * share:.0f} %" for cell, share in zip(load[-2][1:], shares, strict=True)
        ]
    caption = "Peak memory of node + child, and share of a core:"
    return f"{markdown(timing)}\n\n{caption}\n\n{markdown(load)}"


def size(peaks, node):
    sizes = [peaks[name] for name in (node, f"{node}_children") if name in peaks]
    return " + ".join(judged(size, size < MEMORY, 0) for size in sizes) + " MB"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--period", type=float, nargs="+", default=[0.02, 0.05], help="control.period, s"
    )
    parser.add_argument("--duration", type=float, default=30.0, help="of the first part, s")
    parser.add_argument("--lanes", type=int, default=5, help="how many arrive in the second part")
    parser.add_argument("--guarantee", help="control.guarantee")
    add_docs_option(parser, "results.md")
    args = parser.parse_args()
    if args.lanes < 1 or not args.duration >= 1:
        parser.error("--lanes and --duration must be at least 1")
    results = {}
    for period in args.period:
        with tempfile.TemporaryDirectory() as directory:
            results[period] = measure(
                period, args.duration, args.lanes, Path(directory), args.guarantee
            )
    text = tables(results)
    publish(text, "results.md", "latency", args.docs)
    return int("missed" in text)


if __name__ == "__main__":
    sys.exit(main())
