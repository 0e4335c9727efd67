"""Whole feasible spaces of small networks. Needs the optional extra `studies`."""
