"""What the NumPy and the compiled factorisations do about pivots that rounding has spoilt."""

LEAST_SHIFT = 1e-15
"""The diagonal grows by this share, and by more each time that a factorisation breaks down."""
MOST_SHIFT = 1e-4
CANCELLED = 1e-11
"""A Cholesky pivot this small a share of its diagonal has few digits left, and the cell is factorised by QR instead."""
UNHELD = 1e-8
"""The curvature lent to a variable that no block of its cell holds. Refinement takes it back."""
