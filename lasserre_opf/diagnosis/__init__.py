"""What limits a case: why it is infeasible, or what its limits cost at a checked point."""
