"""What runs a node: its process, parameters, executor and timers."""
