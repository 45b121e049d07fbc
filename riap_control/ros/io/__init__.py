"""ROS messages to and from the package's own types."""
