"""Polynomial optimisation problems, their values and their local optima."""
