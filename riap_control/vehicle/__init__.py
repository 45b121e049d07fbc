"""The lane keeper: plain classes that are told the time, with no ROS inside."""
