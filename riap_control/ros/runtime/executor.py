"""rclpy's executor, kept going after a failure."""

from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node


class Executor(SingleThreadedExecutor):
    """For one node whose callbacks are plain functions."""

    def __init__(self, node: Node) -> None:
        super().__init__(context=node.context)
        self.add_node(node)

    def run_one(self) -> bool:
        """Run a callback that is ready. False if none is."""
        try:
            handler = self.wait_for_ready_callbacks(timeout_sec=0)[0]
        except TimeoutException:
            return False
        handler()
        handler.result()  # raises what the callback did
        return True

    def can_execute(self, entity: Any) -> bool:
        """No callback is under way while it waits.

        rclpy's own test would shut a subscription out for good after one message that it could
        not take, such as a malformed one.
        """
        return True
