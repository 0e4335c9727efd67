"""Many solves at once, on the shared runner."""
