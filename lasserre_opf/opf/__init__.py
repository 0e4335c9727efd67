"""The polynomial model of optimal power flow, and the strategy that solves it."""
