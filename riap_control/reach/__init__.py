"""Trusted: the general interval predictor, its tables and the exact discretisation."""
