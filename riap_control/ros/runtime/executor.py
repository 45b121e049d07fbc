"""Runs nodes' callbacks, for a fraction of what rclpy's own executor costs.

That one builds a wait set twice for each callback, and wraps the callback in a task. Its
`EventsExecutor` is experimental, and absent from early releases of Jazzy.
"""

import math
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.subscription import Subscription


class Executor:
    """For plain functions on timers, subscriptions, guards and services, which run in that order.

    It serves no clients, actions or QoS events. A subscription whose callback group cannot execute
    keeps its messages in the middleware.
    """

    def __init__(self, *nodes: Node) -> None:
        self._nodes = nodes
        self._wait_sets: dict[tuple[int, ...], Any] = {}

    def spin_once(self, timeout: float = math.inf) -> None:
        """Wait for at most `timeout` seconds, then run the callback of everything that is ready."""
        nodes = self._nodes
        timers = [item for node in nodes for item in node.timers]
        subscriptions = [item for node in nodes for item in node.subscriptions if _is_open(item)]
        guards = [item for node in nodes for item in node.guards]
        services = [item for node in nodes for item in node.services]
        sizes = len(subscriptions), len(guards), len(timers), 0, len(services), 0
        if sizes not in self._wait_sets:
            self._wait_sets[sizes] = rclpy_implementation.WaitSet(*sizes, nodes[0].context.handle)
        waiting = self._wait_sets[sizes]
        waiting.clear_entities()
        kinds: tuple[tuple[str, list[Any], Any, Any], ...] = (
            ("timer", timers, waiting.add_timer, _run_timer),
            ("subscription", subscriptions, waiting.add_subscription, _run_subscription),
            ("guard_condition", guards, waiting.add_guard_condition, _run_guard),
            ("service", services, waiting.add_service, _run_service),
        )
        for _, entities, add, _ in kinds:
            for entity in entities:
                add(entity.handle)
        waiting.wait(-1 if timeout == math.inf else round(max(timeout, 0.0) * 1e9))
        for kind, entities, _, run in kinds:
            if ready := waiting.get_ready_entities(kind):
                for entity in [item for item in entities if item.handle.pointer in ready]:
                    run(entity)


def _is_open(subscription: Subscription) -> bool:
    return subscription.callback_group.can_execute(subscription)


def _run_timer(timer: Any) -> None:
    if timer.handle.is_timer_ready():
        timer.handle.call_timer()
        timer.callback()


def _run_subscription(subscription: Any) -> None:
    if not _is_open(subscription):  # An earlier callback may have used up its time.
        return
    if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
        plain = subscription._callback_type is Subscription.CallbackType.MessageOnly
        subscription.callback(*taken[: 1 if plain else 2])


def _run_guard(guard: Any) -> None:
    guard.callback()


def _run_service(service: Any) -> None:
    request, header = service.handle.service_take_request(service.srv_type.Request)
    if header is not None:
        service.send_response(service.callback(request, service.srv_type.Response()), header)
