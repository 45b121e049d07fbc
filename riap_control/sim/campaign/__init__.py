"""Thousands of seeded drives over ranges of cars, roads and faults."""
