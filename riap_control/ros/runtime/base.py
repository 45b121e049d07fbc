"""What the nodes share: parameters, the lifecycle and diagnostics."""

import math
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.callback_groups import CallbackGroup, ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.node import Node
from rclpy.parameter import Parameter as RosParameter
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.service import Service
from rclpy.timer import Timer

from riap_control.config import PARAMETERS, Config, Parameter, load_config
from riap_control.config.loading import checked
from riap_control.ros.io import qos
from riap_control.ros.io.messages import key_values
from riap_control.ros.runtime.arguments import Arguments, without_files

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_REPORT_INTERVAL = 0.25  # s
_ALARM = 3.0  # s for which a failed callback stays an error


@dataclass(frozen=True)
class Health:
    """A node's entry in `/diagnostics`."""

    level: bytes
    message: str
    values: dict[str, Any] = field(default_factory=dict)


class BaseNode(LifecycleNode):
    """A lifecycle node with a checked `config`. It ignores its inputs unless it is `active`."""

    settable: tuple[str, ...] = ()
    """The parameters that may change while it runs."""

    def __init__(self, name: str, arguments: Arguments) -> None:
        self._group = ReentrantCallbackGroup()
        of_ros = [
            RosParameter(key, value=checked(key, value))
            for key, value in arguments.values.items()
            if key not in PARAMETERS
        ]
        super().__init__(name, parameter_overrides=of_ros)
        self._failure, self._failed_at = "", -math.inf
        self.active = False
        self.annexes: list[Node] = []
        self.config = self._declare_config(arguments)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.publisher(DiagnosticArray, "/diagnostics")
        self._logged = Health(OK, "")
        self._logged_at = -math.inf
        self.every(_REPORT_INTERVAL, self.report)

    @property
    def default_callback_group(self) -> CallbackGroup:
        """One thread runs them all. rclpy's group would stay locked after a failure to take."""
        return self._group

    def start(self) -> None:
        """Call it once, when every service exists."""
        for service in self.services:
            service.callback = self._answering(service)
        if self.config.node.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def failed(self, error: Exception) -> None:
        """A callback has raised. The node goes on, since the car may be moving."""
        failure = f"internal error: {type(error).__name__}: {str(error)[:200]}"
        if failure != self._failure:
            trace = "".join(traceback.format_exception(error))
            self.get_logger().error(trace, throttle_duration_sec=_ALARM)
        self._failure, self._failed_at = failure, time.monotonic()

    def health(self) -> Health:
        raise NotImplementedError

    def poll(self) -> None:
        """Called after every round of callbacks, that of `/clock` included."""

    def longest_wait(self) -> float:
        """Real seconds until `poll` must be called, even if nothing arrives."""
        return math.inf

    def wind_down(self) -> bool:
        """Called after a signal to exit, and again for as long as it returns true."""
        return False

    def deactivate(self) -> None:
        self.active = False

    def now(self) -> float:
        """The node's time in seconds. It is the real time until a simulated clock has started."""
        if self.simulated and (nanoseconds := self.get_clock().now().nanoseconds):
            return nanoseconds * 1e-9
        return time.monotonic()

    @property
    def simulated(self) -> bool:
        return bool(self.get_parameter("use_sim_time").value)

    def every(self, interval: float, callback: Callable[[], None]) -> Timer:
        """A timer in real time, which goes on while a simulator is paused."""
        return self.create_timer(interval, callback, clock=self._steady_clock)

    def publisher(self, kind: type, topic: str, profile: QoSProfile = qos.RELIABLE) -> Publisher:
        return qos.advertise(self, kind, topic, profile)

    def annex(self, suffix: str) -> Node:
        """A node in this process with a DDS participant, and so a receiving thread, of its own.

        Give it resolved topic names: no remapping applies to it.
        """
        context = Context()
        context.init(without_files(sys.argv), initialize_logging=False)
        node = Node(
            f"{self.get_name()}_{suffix}", namespace=self.get_namespace(), context=context,
            use_global_arguments=False, enable_rosout=False, start_parameter_services=False,
        )  # fmt: skip
        self.annexes.append(node)
        return node

    def destroy_node(self) -> None:
        for node in self.annexes:
            node.destroy_node()
            node.context.try_shutdown()
        super().destroy_node()

    def report(self) -> None:
        """Publish the node's health, and log it when a problem begins or changes."""
        health = self._whole_health()
        status = DiagnosticStatus(
            level=health.level,
            name=self.get_fully_qualified_name().removeprefix("/"),
            message=health.message,
            hardware_id="riap_control",
            values=key_values(health.values),
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        changed = health.message != self._logged.message and time.monotonic() > self._logged_at + 2
        if changed and (health.level, self._logged.level) != (OK, OK):
            self._logged, self._logged_at = health, time.monotonic()
            if health.level == OK:
                self.get_logger().info(health.message)
            else:
                self.get_logger().warning(health.message)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.deactivate()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.on_deactivate(state)

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        """A transition has raised. The node is then unconfigured, and can be started again."""
        self.active = False
        self.failed(RuntimeError(f"a transition from the state {state.label} failed"))
        return TransitionCallbackReturn.SUCCESS

    def _whole_health(self) -> Health:
        try:
            health = self.health() if self.active else Health(WARN, "not active")
        except Exception as error:
            self.failed(error)
            return Health(ERROR, self._failure)
        if time.monotonic() < self._failed_at + _ALARM:
            return Health(ERROR, f"{self._failure}; {health.message}", health.values)
        return health

    def _answering(self, service: Service) -> Callable[[Any, Any], Any]:
        """Its callback, with an empty answer (`success: false`) in place of an exception."""
        callback = service.callback

        def answer(request: Any, response: Any) -> Any:
            try:
                return callback(request, response)
            except Exception as error:
                # rclpy raises for an id that does not fit the state, and rcl has logged that.
                if service.srv_type is not ChangeState:
                    self.failed(error)
                return type(response)()

        return answer

    def _declare_config(self, arguments: Arguments) -> Config:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            config = load_config(overrides=arguments.values)
        for doubt in (*arguments.doubts, *(str(each.message) for each in caught)):
            self.get_logger().warning(doubt)
        declarations: list[Any] = [
            (
                key,
                list(value) if isinstance(value, tuple) else value,
                _descriptor(PARAMETERS[key], key in self.settable),
            )
            for key, value in config.flat().items()
        ]
        self.declare_parameters("", declarations, ignore_override=True)
        return config


def _descriptor(parameter: Parameter, settable: bool) -> ParameterDescriptor:
    unit = f" [{parameter.unit}]" if parameter.unit else ""
    descriptor = ParameterDescriptor(description=parameter.help + unit, read_only=not settable)
    descriptor.dynamic_typing = settable  # so that a whole number will do
    if parameter.choices:
        descriptor.additional_constraints = "One of " + ", ".join(parameter.choices)
    elif math.isfinite(parameter.high - parameter.low):
        low, high = parameter.low, parameter.high
        if isinstance(parameter.default, float):
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(low), to_value=float(high))
            ]
        elif isinstance(parameter.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
