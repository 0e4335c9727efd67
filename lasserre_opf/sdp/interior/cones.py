"""A stack of primal and dual blocks in the scaling of Nesterov and Todd."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lasserre_opf.sdp.conic import Matrices, adjoint
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.sdp.problem import Floats

JACOBI_SIZE, JACOBI_COUNT = 8, 24
"""Compiled code is quicker than LAPACK for the eigenvalues of blocks up to this order, if there are this many."""


def product(left: Matrices, right: Matrices) -> Matrices:
    """Matrix products. Those of scalars are many times quicker entry by entry."""
    return left * right if left.shape[-1] == 1 else left @ right


def eigen(matrices: Matrices) -> tuple[Floats, Matrices]:
    """The eigenvalues of each Hermitian block, in no order, and its eigenvectors."""
    if matrices.shape[-1] == 1:
        return matrices[:, 0], np.ones_like(matrices)
    if matrices.shape[-1] <= JACOBI_SIZE and len(matrices) >= JACOBI_COUNT and loading.loaded():
        from lasserre_opf.sdp.interior.kernels.jacobi import decompose

        return decompose(matrices)
    values, vectors = np.linalg.eigh(matrices)
    return values.astype(float, copy=False), vectors


@dataclass(frozen=True, eq=False)
class Cones:
    """X = G·Λ·Gᴴ and Y = H·Λ·Hᴴ, with H = G⁻ᴴ and Λ = diag(`spectrum`).

    Steps are taken where both are Λ, which is well conditioned, so X and Y stay definite however singular they get.
    """

    g: Matrices
    h: Matrices
    spectrum: Floats

    @staticmethod
    def centred(values: Floats, vectors: Matrices, complementarity: float) -> Cones:
        """The X with these eigenvalues and eigenvectors, and Y = complementarity·X⁻¹."""
        root = complementarity**0.5
        ratios = np.sqrt(values / root)[:, None, :]
        return Cones(vectors * ratios, vectors / ratios, np.full(values.shape, root))

    @staticmethod
    def of(primal: Matrices, dual: Matrices) -> Cones:
        """For any positive definite X and Y."""
        count, size = primal.shape[:2]
        identity = np.tile(np.eye(size, dtype=primal.dtype), (count, 1, 1))
        return Cones(identity, identity, np.ones((count, size))).moved(primal - identity, dual - identity)

    @property
    def primal(self) -> Matrices:
        return product(self.g * self.spectrum[:, None, :], adjoint(self.g))

    @property
    def dual(self) -> Matrices:
        return self.unscale_dual(self.diagonal)

    @cached_property
    def h_adjoint(self) -> Matrices:
        return np.ascontiguousarray(adjoint(self.h))

    @cached_property
    def diagonal(self) -> Floats:
        return self.spectrum[:, :, None] * np.eye(self.spectrum.shape[1])

    def scale_primal(self, step: Matrices) -> Matrices:
        scaled = product(product(self.h_adjoint, step), self.h)
        return (scaled + adjoint(scaled)) * 0.5

    def unscale_dual(self, step: Matrices) -> Matrices:
        unscaled = product(product(self.h, step), self.h_adjoint)
        return unscaled if np.iscomplexobj(unscaled) else (unscaled + adjoint(unscaled)) * 0.5

    def centring(self, target: float, primal: Matrices, dual: Matrices) -> Matrices:
        """The sum of scaled steps that makes X∘Y = target·I, given a prediction of them for the second-order term."""
        second = product(primal, dual)
        right = 2 * target * np.eye(self.spectrum.shape[1]) - second - adjoint(second)
        return right / (self.spectrum[:, :, None] + self.spectrum[:, None, :]) - self.diagonal

    def recentring(self, target: float, primal: Matrices, dual: Matrices) -> Matrices:
        """What to add to that sum so that, after these steps, X∘Y has no eigenvalue far from the target (Gondzio)."""
        reached = product(self.diagonal + primal, self.diagonal + dual)
        values, vectors = eigen(reached + adjoint(reached))
        lacking = np.maximum(np.clip(values, 0.2 * target, 20 * target) - values, -20 * target)
        right = product(vectors * lacking[:, None, :], adjoint(vectors))
        return right / (self.spectrum[:, :, None] + self.spectrum[:, None, :])

    def steepest(self, step: Matrices, known: float) -> float:
        """1 / (the longest step that keeps Λ + length·step definite), or `known` if that is larger."""
        roots, size = self.spectrum**-0.5, self.spectrum.shape[1]
        relative = step * (roots[:, :, None] * roots[:, None, :])
        diagonals, numbers = relative.diagonal(0, 1, 2).real, relative.reshape(len(relative), -1).view(float)
        # No eigenvalue is further below their mean than √(n - 1) standard deviations, so few blocks need a look.
        known, means = max(known, -float(diagonals.min())), diagonals.mean(axis=1)
        spreads = np.sqrt(np.maximum(np.einsum("bi,bi->b", numbers, numbers) / size - means**2, 0.0) * (size - 1))
        suspects = relative[spreads - means > known]
        return max(known, -float(np.linalg.eigvalsh(suspects)[:, 0].min(initial=0.0)))

    def moved(self, primal: Matrices, dual: Matrices) -> Cones:
        x, y = self.diagonal + primal, self.diagonal + dual
        lower = np.sqrt(x) if x.shape[-1] == 1 else np.linalg.cholesky(x)
        squares, vectors = eigen(product(product(adjoint(lower), y), lower))
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("the step leaves the cone")
        basis = product(lower, vectors) * squares[:, None, :] ** -0.25
        spectrum = np.sqrt(squares)
        return Cones(product(self.g, basis), product(self.h, product(y, basis) / spectrum[:, None, :]), spectrum)
