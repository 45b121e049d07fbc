"""Quality of service. Subscriptions ask for the least, so that they match every publisher."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from riap_control.ros.io.copies import Copies

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
EVERY = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=10)
LOG = QoSProfile(depth=200)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile) -> Publisher:
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=events)


def subscribe(
    node: Node, kind: type, topic: str, callback: Callable, qos: QoSProfile, **options: Any
) -> Subscription:
    """Subscribe with no handlers of QoS events, each of which slows every turn of the executor."""
    events = SubscriptionEventCallbacks(use_default_callbacks=False)
    return node.create_subscription(kind, topic, callback, qos, event_callbacks=events, **options)


def with_number(callback: Callable[[Any, int | None], None]) -> Callable:
    """For `subscribe`: pass the publisher's count of its messages, where rclpy gives that."""
    if hasattr(Subscription, "CallbackType"):
        return lambda message, info: callback(message, info.get("publication_sequence_number"))
    return lambda message: callback(message, None)  # Humble


def subscribe_to_any(
    node: Node, kind: type, topic: str, callback: Callable, large: bool, **options: Any
) -> None:
    """Get each message once, from latched, volatile and best-effort publishers alike.

    No single subscription can: a latched message needs a latched one, a `large` message arrives
    whole only at a reliable one, and a best-effort publisher matches neither.
    """
    copies = Copies()

    def once(reader: int, message: Any) -> None:
        content = (len(message), zlib.crc32(message)) if isinstance(message, bytes) else message
        if not copies.is_copy(reader, content):
            callback(message)

    profiles = (LATCHED, QoSProfile(depth=1), NEWEST) if large else (LATCHED, NEWEST)
    for reader, qos in enumerate(profiles):
        subscribe(node, kind, topic, partial(once, reader), qos, **options)


def flush(publisher: Publisher) -> None:
    """Give reliable subscribers a moment to get what was sent, before the publisher goes."""
    publisher.wait_for_all_acked(Duration(seconds=0.2))
