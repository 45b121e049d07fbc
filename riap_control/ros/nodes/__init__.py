"""The nodes. Each converts messages and publishes; the maths lives elsewhere."""
