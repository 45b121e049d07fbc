"""Proposes plans. Nothing here is trusted: the verifier judges what it proposes."""
