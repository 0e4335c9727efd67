"""Case files, network data and admittances. Knows no optimisation."""
