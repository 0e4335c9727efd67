"""A stack of primal and dual blocks in the scaling of Nesterov and Todd."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lasserre_opf.sdp.problem import Floats


def _t(stack: Floats) -> Floats:
    return stack.transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class Cones:
    """X = G·Λ·Gᵀ and Y = H·Λ·Hᵀ, with H = G⁻ᵀ and Λ = diag(`spectrum`).

    Steps are taken where both are Λ, which is well conditioned, so X and Y stay definite however singular they get.
    """

    g: Floats
    h: Floats
    spectrum: Floats

    @staticmethod
    def start(count: int, size: int, primal: float, dual: float) -> Cones:
        identity, ratio = np.tile(np.eye(size), (count, 1, 1)), (primal / dual) ** 0.25
        return Cones(identity * ratio, identity / ratio, np.full((count, size), (primal * dual) ** 0.5))

    @property
    def primal(self) -> Floats:
        return (self.g * self.spectrum[:, None, :]) @ _t(self.g)

    @property
    def dual(self) -> Floats:
        return (self.h * self.spectrum[:, None, :]) @ _t(self.h)

    @property
    def scaling(self) -> Floats:
        """W with W·X·W = Y."""
        return self.h @ _t(self.h)

    @cached_property
    def diagonal(self) -> Floats:
        return self.spectrum[:, :, None] * np.eye(self.spectrum.shape[1])

    def scale_primal(self, step: Floats) -> Floats:
        scaled = _t(self.h) @ step @ self.h
        return (scaled + _t(scaled)) / 2

    def unscale_dual(self, step: Floats) -> Floats:
        return self.h @ step @ _t(self.h)

    def centring(self, target: float, primal: Floats, dual: Floats) -> Floats:
        """The sum of scaled steps that makes X∘Y = target·I, given a prediction of them for the second-order term."""
        product = primal @ dual
        right = 2 * target * np.eye(self.spectrum.shape[1]) - product - _t(product)
        return right / (self.spectrum[:, :, None] + self.spectrum[:, None, :]) - self.diagonal

    def steepest(self, step: Floats, known: float) -> float:
        """1 / (the longest step that keeps Λ + length·step definite), or `known` if that is larger."""
        roots = self.spectrum**-0.5
        relative = step * roots[:, :, None] * roots[:, None, :]
        suspects = relative[np.einsum("bij,bij->b", relative, relative) > known**2]
        return max(known, -float(np.linalg.eigvalsh(suspects)[:, 0].min(initial=0.0)))

    def moved(self, primal: Floats, dual: Floats) -> Cones:
        lower, y = np.asarray(np.linalg.cholesky(self.diagonal + primal), dtype=float), self.diagonal + dual
        squares, vectors = np.linalg.eigh(_t(lower) @ y @ lower)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step leaves the cone")
        basis = lower @ vectors
        return Cones(
            self.g @ (basis * squares[:, None, :] ** -0.25),
            self.h @ (y @ basis * squares[:, None, :] ** -0.75),
            np.sqrt(squares),
        )
