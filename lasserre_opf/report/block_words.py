"""Words for the blocks into which a symmetry splits a matrix."""

from __future__ import annotations


def block_monomials(symmetry: str, charge: int) -> str:
    """The `charge` of a monomial is how often it turns when every voltage turns once, or its parity under a sign."""
    if symmetry == "sign":
        return f"monomials {'odd' if charge else 'even'} in the voltages"
    if charge == 0:
        return "monomials with as many V as conj(V)"
    return f"monomials with {abs(charge)} {'more' if charge > 0 else 'fewer'} V than conj(V)"
