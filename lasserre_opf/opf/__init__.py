"""The entry points, with their results: solve, export, check and margin."""
