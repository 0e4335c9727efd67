"""Block semidefinite programs, their file formats and their solvers. Knows no polynomial."""
