"""One drive over DDS: start the nodes, score their topics, end them, and write the report."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from riap_control.config import Config
from riap_control.errors import InputError, NegativeResult
from riap_control.files.output import write_text
from riap_control.files.parameters import format_parameters
from riap_control.ros.adapters import require_autoware
from riap_control.ros.harness.stack import Stack, private_domain
from riap_control.ros.runtime.description import describe
from riap_control.ros.runtime.process import require_ros
from riap_control.sim.faults import parse_faults
from riap_control.sim.report import write_report
from riap_control.sim.roads import load_road
from riap_control.sim.trace import Trace

if TYPE_CHECKING:
    from rclpy.node import Node

    from riap_control.ros.harness.recorder import Recorder

_START_UP, _STALL = 180.0, 60.0  # s of real time without a step, before and after the first


def run_drive(
    config: Config,
    out_dir: str | os.PathLike[str],
    duration: float | None = None,
    simulator: str = "builtin",
    vehicle: Sequence[Sequence[str]] = (),
    true_stiffness: tuple[float, float] | None = None,
    truth_topic: str = "",
    environment: Mapping[str, str] | None = None,
    use_sim_time: bool = True,
    bag: Path | None = None,
) -> dict[str, Any]:
    """Drive `config.sim.road`, write the report into `out_dir`, and return the summary.

    The car is `sim_node` playing `simulator`, or else the commands in `vehicle`, whose true pose
    is on `truth_topic`. A drive that is cut short still leaves its report. `bag` is an MCAP file
    for `riap replay`, of a car that uses this package's own topics.
    """
    out = Path(out_dir).absolute()
    if config.node.shadow or not config.node.autostart:
        raise InputError("nobody would drive: node.shadow must be false, and node.autostart true")
    parse_faults(config.sim.faults)
    trace = Trace(config, load_road(config.sim.road))
    require_ros()
    if simulator == "autoware":
        require_autoware()
    from riap_control.ros.harness.recorder import Recorder
    from riap_control.ros.runtime.executor import Executor

    parameters = write_parameters(config, out / "parameters.yaml")
    nodes = describe(simulator, str(parameters), use_sim_time=use_sim_time, stand_in=not vehicle)
    extra: dict[str, Any] = {}
    try:
        with private_domain(out / "logs" / "ros"), Stack(out / "logs", environment) as stack:
            for description in nodes:
                stack.start(description.executable, description.command())
            for number, command in enumerate(vehicle, 1):
                stack.start(f"vehicle_{number}", command)
            with listener("recorder") as (node, _), _recording(node, bag):
                tubes = simulator != "autoware"
                recorder = Recorder(node, trace, duration, truth_topic, true_stiffness, tubes)
                _watch(Executor(node).spin_once, recorder, stack, extra)
    finally:
        trace.end = trace.end or "cut short"
        if trace.progress is not None:
            write_report(trace, out, extra)
    return {**trace.summary(), **extra}


def write_parameters(config: Config, path: Path) -> Path:
    """Every value, as a ROS parameter file."""
    write_text(path, format_parameters(config.flat()))
    return path


@contextlib.contextmanager
def listener(name: str) -> Iterator[tuple["Node", Callable[[], None]]]:
    """A node in this process, and a function that runs its next callback."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(
        name, context=context, enable_rosout=False, start_parameter_services=False
    )
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    node.create_timer(0.05, lambda: None)  # so that `spin_once` returns
    try:
        yield node, executor.spin_once
    finally:
        node.destroy_node()
        context.try_shutdown()


@contextlib.contextmanager
def _recording(node: "Node", bag: Path | None) -> Iterator[None]:
    if bag is None:
        yield
        return
    from riap_control.files.mcap_file import mcap_file
    from riap_control.ros.harness.bag_recorder import record

    with mcap_file(bag) as writer:
        record(node, writer)
        yield


def _watch(
    spin: Callable[[], None], recorder: "Recorder", stack: Stack, extra: dict[str, Any]
) -> None:
    start: tuple[float, float] | None = None
    last, heard, looked = None, time.monotonic(), 0.0
    layout = "{percentage:3.0f}%|{bar:20}| {elapsed} {desc}"
    with tqdm(total=1.0, desc="starting the nodes", bar_format=layout, leave=False) as bar:
        while not recorder.trace.end:
            spin()
            now, truth = time.monotonic(), recorder.truth
            if truth is not None and truth is not last:
                last, heard, start = truth, now, start or (now, truth.time)
                if now > start[0]:
                    extra["real_time_factor"] = round((truth.time - start[1]) / (now - start[0]), 3)
            if (
                now > looked + (0.5 if sys.stderr.isatty() else 5.0 if last else 0.5)
                or recorder.trace.end
            ):
                looked = now
                _check(stack, recorder, now - heard > (_STALL if last else _START_UP))
                extra["peak_memory_mb"] = stack.peak_memory()
                extra["monitor"] = _counts(recorder.health.get("monitor_node"))
                if truth is not None:
                    state = getattr(recorder.health.get("mpc_node"), "message", "")
                    bar.n = recorder.finish.share
                    bar.set_description_str(f"{truth.vx:4.1f} m/s, {state}"[:60])


def _check(stack: Stack, recorder: "Recorder", stalled: bool) -> None:
    for name, process in stack.processes.items():
        if (status := process.poll()) is not None:
            if status == 2:
                raise InputError(stack.last_words(name))
            words = stack.last_words(name)
            raise NegativeResult(f"{name} ended with status {status}: {words} ({stack.log(name)})")
    if stalled:
        said = "; ".join(f"{name}: {status.message}" for name, status in recorder.health.items())
        raise NegativeResult(f"the drive does not go on ({said or 'no node is heard'})")


def _counts(status: Any) -> dict[str, int]:
    values = status.values if status else []
    return {item.key: int(item.value) for item in values if item.key in ("checked", "escapes")}
