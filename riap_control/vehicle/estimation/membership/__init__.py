"""Set membership: what the data rule out, given the error bounds."""
