"""Run a config's phases on pixels, and choose the number of materials."""
