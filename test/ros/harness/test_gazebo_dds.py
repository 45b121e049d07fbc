"""Harmonic's adapter over DDS, and Gazebo 11 itself where `scripts/gazebo` has installed it."""

import math
import signal

import dds
import pytest
from ackermann_msgs.msg import AckermannDriveStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64

from riap_control import load_config
from riap_control.ros.harness.gazebo import classic, processes
from riap_control.ros.harness.gazebo.world import write_world


def drive(time, angle, speed):
    message = AckermannDriveStamped()
    message.header.stamp = dds.stamp(time)
    message.drive.steering_angle, message.drive.speed = angle, speed
    return message


@pytest.mark.slow
def test_the_adapter_speaks_the_bridges_topics_in_a_namespace(tmp_path):
    with dds.world(tmp_path) as world:
        world.stack.start("adapter", processes.harmonic(tmp_path, "car")["gazebo_adapter"])
        angles = world.listen(Float64, "/car/gazebo/steering_angle")
        torques = world.listen(Float64, "/car/gazebo/wheel_torque")
        measured = world.listen(AckermannDriveStamped, "/car/steering")
        world.advertise(Odometry, "/car/odom")
        world.advertise(JointState, "/car/gazebo/joint_states")
        world.advertise(AckermannDriveStamped, "/car/drive")
        times = (0.01 * tick for tick in range(1, 10**6))

        def tick(commanded=True):
            time = next(times)
            names = ["front_right_steering", "front_left_steering"]
            joints = JointState(name=names, position=[math.atan(1 / 11), math.atan(1 / 9)])
            joints.header.stamp = dds.stamp(time)
            world.send("/car/gazebo/joint_states", joints)
            world.send("/car/odom", dds.odometry(time, 0.0, vx=9.5))
            if commanded:
                world.send("/car/drive", drive(time, 0.125, 10.0))
            world.within(0.01, lambda: False)

        def followed():
            return measured and torques and angles and abs(angles[-1].data - 0.125) < 1e-9

        world.until(followed, "the commanded angle", tick)
        assert measured[-1].drive.steering_angle == pytest.approx(math.atan(1 / 10))
        # 1 m/s² for 1400 kg on four wheels of 0.32 m and 1 kg m².
        assert max(torque.data for torque in torques) == pytest.approx(112 + 1 / 0.32)
        world.until(lambda: torques[-1].data < 0, "braking", lambda: tick(commanded=False))
        adapter = world.stack.processes["adapter"]
        adapter.send_signal(signal.SIGINT)
        assert adapter.wait(dds.PATIENCE) == 0
        assert "Traceback" not in world.stack.log("adapter").read_text()


@pytest.mark.skipif(not classic.installed(), reason="scripts/gazebo installs Gazebo 11")
def test_gazebo_11_waits_for_each_command_and_its_car_slips(tmp_path):
    path = write_world(tmp_path, load_config(overrides={"sim.road": "straight"}), classic=True)
    with dds.world(tmp_path) as world:
        world.stack.start("bridge", processes.gazebo11(path, 0.05, hurry=True)["gazebo_bridge"])
        world.advertise(AckermannDriveStamped, "drive")
        states, imu = world.listen(Odometry, "odom"), world.listen(Imu, "imu")
        world.until(lambda: states and imu, "the car")
        time = dds.time_of(states[-1]) + 1.0
        for _ in range(160):
            world.until(lambda due=time: dds.time_of(states[-1]) > due - 1e-6, "the next period")
            world.send("drive", drive(time, 0.03, 15.0))
            time += 0.05
        world.until(lambda: dds.time_of(states[-1]) > time - 1e-6, "the last period")
        assert not world.within(0.3, lambda: dds.time_of(states[-1]) > time + 1e-6)

    twist = states[-1].twist.twist
    # The steady turn of a linear single-track model, with car.sdf's mass, axles and tyres.
    understeer = 1400 / 2.7 * (1.62 / 82400 - 1.08 / 91567)
    rate = 15 * 0.03 / (2.7 + understeer * 15**2)
    assert twist.linear.x == pytest.approx(15, abs=0.05)
    assert twist.angular.z == pytest.approx(rate, rel=0.01)
    assert twist.linear.y == pytest.approx(rate * (1.62 - 560 * 15**2 / 91567), abs=0.005)
    assert imu[-1].linear_acceleration.y == pytest.approx(15 * rate, abs=0.1)
