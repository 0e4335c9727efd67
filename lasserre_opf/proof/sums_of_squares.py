"""The dual of an SDPA file as sums of squares, in the problem's own monomials, that multiply the constraints."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from lasserre_opf.moments.basis import Pattern
from lasserre_opf.moments.choice import CoordinateSystem
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.labels import part_name, variable_names
from lasserre_opf.moments.rewriting import expanded
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.certificate import gram_factors
from lasserre_opf.sdp.conic import adjoint
from lasserre_opf.sdp.problem import Floats

SOS_VERSION = 2


def sos_view(encoding: Encoding, dual: Floats | None = None) -> dict[str, Any]:
    """Each block Y of the file with its constraint and monomials m. Its rows stand for `basis` @ m.

    Given the flattened `dual`, also the Gram matrix, `scale`·basisᵀ·Y·basis, with Y's negative eigenvalues cut off.
    """
    relaxation, blocks, matrices, scalars = encoding.relaxation, [], 0, 0
    grams = [] if dual is None else [gram for r in gram_factors(encoding, dual) for gram in r @ adjoint(r)]
    places = {number: place for place, number in enumerate(encoding.stacked.tolist())}
    names, conjugates = variable_names(relaxation.problem, relaxation.plan.symmetry)
    expressed = cache(lambda cell, pattern: _basis(relaxation.systems[cell], pattern, conjugates))
    for number in encoding.order.tolist():
        pattern, _, cell, constraint = relaxation.blocks[number]
        rows = encoding.kept_rows(number)
        labels, basis = [((), 1.0)] * pattern.size, np.eye(pattern.size)[:, None]
        if cell is not None:
            labels, basis = expressed(cell, pattern)
        basis = basis[rows].reshape(-1, len(labels))
        used = np.flatnonzero(basis.any(axis=0))
        basis, scale = basis[:, used], encoding.objective_scale * float(encoding.block_scales[number])
        diagonal = len(used) == len(basis) and not (basis - np.diag(basis.diagonal())).any()
        entry: dict[str, Any] = {
            "block": matrices + 1,
            "diagonal_entry": None if len(rows) > 1 else scalars + 1,
            "constraint": None if constraint is None else relaxation.problem.constraints[constraint].name,
            "cone": pattern.cone,
            "monomials": [part_name(conjugates, *labels[k], names) for k in used],
            "scale": scale,
            "row_scales": basis.diagonal().tolist() if diagonal else None,
            "basis": basis.tolist(),
        }
        if grams:
            gram = grams[places[number]]
            if len(gram) < len(basis):
                gram = np.kron(gram.real, np.eye(2)) + np.kron(gram.imag, [[0.0, -1.0], [1.0, 0.0]])
            entry["gram"] = (scale * basis.T @ gram @ basis).tolist()
        blocks.append(entry)
        if len(rows) > 1:
            matrices += 1
        else:
            scalars += 1
    return {
        "format": "lasserre-opf sos",
        "version": SOS_VERSION,
        "symmetry": relaxation.plan.symmetry,
        "blocks": blocks,
    }


def _forms(system: CoordinateSystem) -> dict[int, dict[int, complex]]:
    """Each coordinate of a system as a linear form in the plain coordinates, with 0 for the constant."""
    choice, tree, forms = system.choice, system.tree, {}
    for place, coordinate in system.firsts.items():
        node, parent, step = tree.nodes[place], tree.parents[place], tree.steps[place]
        if node not in choice.phasors:
            forms[coordinate] = {node + 1: 1 / step, 0: -choice.centres[node] / step}
            continue
        terms = {node: 1 / (step * choice.centres[node])}
        terms |= {tree.nodes[parent]: -1 / (step * choice.centres[tree.nodes[parent]])} if parent >= 0 else {}
        if choice.plan.symmetry is Symmetry.PHASE:
            forms[coordinate] = {v + 1: a for v, a in terms.items()}
            forms[coordinate + 1] = {v + 2: a.conjugate() for v, a in terms.items()}
            continue
        for part, turn in enumerate((1, -1j)):  # Im(a·V) = Re(-j·a·V)
            forms[coordinate + part] = {v + 1: (turn * a).real for v, a in terms.items()}
            forms[coordinate + part] |= {v + 2: -(turn * a).imag for v, a in terms.items() if v not in choice.anchored}
    return forms


def _basis(system: CoordinateSystem, pattern: Pattern, conjugates: list[int]) -> tuple[list[Any], Floats]:
    """The (monomial, turn) of each real monomial, and by row of the pattern, its one or two real rows in those."""
    forms, rotates = _forms(system), bool(pattern.symmetry_class) and not system.basis.modulus
    copies = 2 if pattern.cone else 1
    half = pattern.size // copies
    rows: list[dict[Any, float]] = []
    for monomial, own in zip(pattern.monomials[:half].tolist(), pattern.turns.tolist(), strict=False):
        both = rotates and (pattern.turns == 1).all()  # a Hermitian row stands for its real and its imaginary part
        for turn in (1, -1j) if both else (own,):
            rows.append(row := defaultdict[tuple[tuple[int, ...], complex], float](float))
            for plain, value in expanded(forms[coordinate] for coordinate in monomial if coordinate).items():
                mirrored, factor = tuple(sorted(map(conjugates.__getitem__, plain), reverse=True)), turn * value
                plain, factor = (mirrored, factor.conjugate()) if mirrored < plain and not rotates else (plain, factor)
                row[plain, 1] += factor.real
                if sorted(map(conjugates.__getitem__, plain)) != sorted(plain):
                    row[plain, -1j] -= factor.imag
    labels = sorted({key for row in rows for key in row}, key=lambda key: (len(key[0]), key[0], key[1] != 1))
    matrix = np.array([[row.get(label, 0.0) for label in labels] for row in rows])
    return labels * copies, scipy.linalg.block_diag(*[matrix] * copies).reshape(pattern.size, -1, copies * len(labels))
