"""Simulated cars, roads and reports. The control path never imports this package."""
