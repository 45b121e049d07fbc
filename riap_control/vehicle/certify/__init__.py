"""Trusted: the verifier, and everything that its proof computes."""
