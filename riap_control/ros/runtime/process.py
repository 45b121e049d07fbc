"""The life of a node's process: signals, BLAS threads, the executor and the exit status.

NumPy and rclpy are imported late, so that the thread limit and the signal handlers come first.
"""

import gc
import math
import os
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from riap_control.errors import InputError, NegativeResult

if TYPE_CHECKING:
    from riap_control.ros.runtime.base import BaseNode

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def run_node(kind: str) -> int:
    """Run the node in `riap_control.ros.nodes.<kind>` until SIGINT or SIGTERM."""
    _on_signal(lambda *_: os._exit(0))  # While it starts, a node has nothing to wind down.
    os.environ.update(ONE_THREAD)
    name = f"{kind}_node"
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(f"usage: {name} [--ros-args [--params-file FILE] [-p KEY:=VALUE] [-r FROM:=TO] ...]")
        print("'riap parameters' lists the parameters.")
        return 0
    try:
        require_ros()
        _run(kind, name)
    except (InputError, NegativeResult) as error:
        print(f"{name}: {' '.join(str(error).split())}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        # The interpreter restores the default, deadly, action of handled signals as it exits.
        _on_signal(signal.SIG_IGN)
    return 0


def _on_signal(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)


def require_ros() -> None:
    for module in ("rclpy", "ackermann_msgs", "std_srvs"):
        if find_spec(module) is None:
            raise InputError(f"{module} is missing: source a ROS 2 install that has it")


def _run(kind: str, name: str) -> None:
    import rclpy
    from rclpy.logging import get_logger
    from rclpy.signals import SignalHandlerOptions
    from threadpoolctl import threadpool_limits

    from riap_control import compiled
    from riap_control.ros.runtime.arguments import bad_arguments, read_arguments, without_files

    try:
        # rclpy's own handler would shut the context down before the stop command is out.
        rclpy.init(args=without_files(sys.argv), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise bad_arguments(error) from None
    try:
        arguments = read_arguments(name, sys.argv)
        if kind == "mpc" and compiled.kernel is None:  # first, since tuning then takes a minute
            get_logger(name).warning(compiled.MISSING)
        node = import_module(f"riap_control.ros.nodes.{kind}").NODE(name, arguments)
        try:
            threadpool_limits(1)
            _spin(node)
        finally:
            node.destroy_node()
    finally:
        rclpy.try_shutdown()


def _spin(node: "BaseNode") -> None:
    from riap_control.ros.runtime.executor import Executor

    signals: list[int] = []
    _on_signal(lambda number, _: signals.append(number))
    executor = Executor(node)
    # A full collection over everything imported would take longer than a control period.
    gc.collect()
    gc.freeze()
    node.start()

    def wait() -> None:
        longest = node.longest_wait()
        executor.spin_once(None if longest == math.inf else max(longest, 0.0))

    def turn() -> None:
        for work in (wait, node.poll):
            try:
                work()
            except Exception as error:
                if not node.context.ok():
                    raise
                node.failed(error)

    try:
        while not signals:
            turn()
        while node.wind_down():
            turn()
    finally:
        node.deactivate()
