"""From a plan to a semidefinite program."""
