"""Which relaxation of a network to build. Nothing here runs a solver."""
