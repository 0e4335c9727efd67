"""What each node of a problem is under a symmetry, in arrays by variable."""

from __future__ import annotations

import numpy as np

from lasserre_opf.moments.basis import ABSENT
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Problem

NodeKind = tuple[int, ...]
"""As `basis_of` takes it."""


class Nodes:
    """Node v is of the kind `kinds[kind_numbers[v]]`.

    An anchored phasor lacks its imaginary part, except under phase symmetry, which sets the anchors free.
    `whole_kind_numbers` are the kinds with no part lacking.
    """

    def __init__(self, problem: Problem, symmetry: Symmetry) -> None:
        size = len(problem.variables)
        self.modulus = symmetry.modulus
        self.of_variables = np.array(problem.nodes, dtype=np.int64)
        self.is_auxiliary = np.array([variable.auxiliary for variable in problem.variables], dtype=bool)
        self.is_phasor, self.is_anchored = np.zeros((2, size), dtype=bool)
        self.is_phasor[[re for re, _ in problem.phasors]] = True
        self.is_anchored[[anchor - 1 for anchor in problem.anchors]] = True

        odd = problem.odd if symmetry is not Symmetry.NONE else frozenset()
        kinds: list[NodeKind] = []
        for v, (weight, is_phasor) in enumerate(zip(problem.grading.weights, self.is_phasor.tolist(), strict=True)):
            symmetry_class = 1 if v in odd else 0
            kinds.append((weight, weight, symmetry_class) if is_phasor else (weight, symmetry_class))
        numbers: dict[NodeKind, int] = {}
        self.whole_kind_numbers = np.array([numbers.setdefault(kind, len(numbers)) for kind in kinds], dtype=np.int64)
        self.kind_numbers = self.whole_kind_numbers.copy()
        if symmetry is not Symmetry.PHASE:
            for v in np.flatnonzero(self.is_anchored & self.is_phasor).tolist():
                self.kind_numbers[v] = numbers.setdefault((kinds[v][0], ABSENT, kinds[v][2]), len(numbers))
        self.kinds = list(numbers)
        self.lacks_imaginary_part = self.kind_numbers != self.whole_kind_numbers
