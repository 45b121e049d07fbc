"""The demo, the stand-ins and Gazebo. None of it runs on a vehicle."""
