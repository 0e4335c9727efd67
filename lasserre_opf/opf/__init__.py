"""Solve, export and check a case."""
