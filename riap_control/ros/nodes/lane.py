"""`lane_node`: publishes the road `sim.road` as the lane, for a stack that has no planner."""

from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

from riap_control.ros.io.lane_output import LaneOutput
from riap_control.ros.runtime.arguments import Arguments
from riap_control.ros.runtime.base import OK, BaseNode, Health
from riap_control.sim.roads import load_road_file
from riap_control.vehicle.lane import fit_lane


class LaneNode(BaseNode):
    def __init__(self, name: str, arguments: Arguments) -> None:
        super().__init__(name, arguments)
        found = load_road_file(self.config.sim.road)
        road = found.road
        if found.projection:
            self.get_logger().info(f"odom must be in this projection: {found.projection}")
        lane = fit_lane(road.centre, road.left, road.right, config=self.config)
        self._values = {"road": road.name, "length": lane.length, "closed": lane.closed}
        lines = {"lane": road.centre, "lane/left": road.left, "lane/right": road.right}
        self._output = LaneOutput(self, lines, road.speeds)
        if timeout := self.config.node.lane_timeout:
            self.every(timeout / 3, self._publish)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._output.publish()
        return super().on_activate(state)

    def health(self) -> Health:
        return Health(OK, "the lane is published", self._values)

    def _publish(self) -> None:
        if self.active:
            self._output.publish()


NODE = LaneNode
