"""The fault table, the monitors and the state machine."""
