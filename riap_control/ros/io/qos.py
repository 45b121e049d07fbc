"""Quality of service. Subscriptions ask for the least, so that they match every publisher."""

from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.duration import Duration
from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
EVERY = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=10)
LOG = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def subscribe(
    node: Node, kind: type, topic: str, callback: Callable, qos: QoSProfile, **options: Any
) -> None:
    """Subscribe with no handlers of QoS events, each of which slows every turn of the executor."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    node.create_subscription(kind, topic, callback, qos, event_callbacks=events, **options)


def subscribe_to_any(
    node: Node, kind: type, topic: str, callback: Callable, large: bool, **options: Any
) -> None:
    """Get each message once, from latched, volatile and best-effort publishers alike.

    No single subscription can: a latched message needs a latched one, a `large` message arrives
    whole only at a reliable one, and a best-effort publisher matches neither.
    """
    seen: deque[int] = deque(maxlen=16)

    def once(message: Any, info: dict[str, Any]) -> None:
        sent = info["source_timestamp"]
        if not sent or sent not in seen:
            seen.append(sent)
            callback(message)

    for qos in (LATCHED, QoSProfile(depth=1), NEWEST) if large else (LATCHED, NEWEST):
        subscribe(node, kind, topic, once, qos, **options)


def flush(publisher: Publisher) -> None:
    """Give reliable subscribers a moment to get what was sent, before the publisher goes."""
    publisher.wait_for_all_acked(Duration(seconds=0.2))
