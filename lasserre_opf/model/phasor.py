"""Complex quantities as pairs of real polynomials, so that the model reads as it does on paper."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lasserre_opf.polynomials.polynomial import Polynomial


@dataclass(frozen=True)
class Complex:
    re: Polynomial
    im: Polynomial

    @staticmethod
    def of(re: int, im: int) -> Complex:
        """The complex number whose parts are these two variables."""
        return Complex(*map(Polynomial.generators((re, im)).__getitem__, (re, im)))

    @staticmethod
    def pairs(parts: Sequence[Polynomial]) -> list[Complex]:
        """From real and imaginary parts in turn."""
        return [Complex(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]

    @staticmethod
    def constant(value: complex) -> Complex:
        return Complex(Polynomial.constant(value.real), Polynomial.constant(value.imag))

    @staticmethod
    def sum(parts: Iterable[Complex]) -> Complex:
        terms = list(parts)
        return Complex(Polynomial.sum(t.re for t in terms), Polynomial.sum(t.im for t in terms))

    @property
    def variables(self) -> frozenset[int]:
        return self.re.variables | self.im.variables

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def abs2(self) -> Polynomial:
        return self.re * self.re + self.im * self.im

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | complex) -> Complex:
        re, im = (other.re, other.im) if isinstance(other, Complex) else (other.real, other.imag)
        return Complex(self.re * re - self.im * im, self.re * im + self.im * re)


def voltage(bus: int) -> Complex:
    """The voltage of bus k is variable 2k + j·variable 2k+1."""
    return Complex.of(2 * bus, 2 * bus + 1)


def voltage_variables(*buses: int) -> tuple[int, ...]:
    return tuple([v for bus in buses for v in (2 * bus, 2 * bus + 1)])
