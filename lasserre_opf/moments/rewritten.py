"""The pieces of a problem in the coordinates of their own variables, kept from one relaxation to the next."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from lasserre_opf.moments.choice import CoordinateChoice
from lasserre_opf.moments.distances import Distances
from lasserre_opf.moments.rewriting import REAL, Centres, Layout, rewrite
from lasserre_opf.moments.systems import Systems
from lasserre_opf.moments.trees import Trees
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.polynomials.ragged import Ragged, equal_keys, spans, starts_of
from lasserre_opf.sdp.problem import Floats, Ints

PIECES_AT_ONCE = 4000
"""Exact numbers take much memory, so only this many pieces are rewritten at a time."""


class OwnSystems:
    """A coordinate system for each support of some pieces, in which no coordinate is missing. No plan affects it.

    System k is that of the catalogue's support `supports[k]`. `of_pieces` has, for each of the pieces, its system.
    """

    def __init__(self, choice: CoordinateChoice, pieces: Ints) -> None:
        self.choice, catalogue, coordinates = choice, choice.problem.catalogue, choice.coordinates
        support_numbers, (variables, degrees) = catalogue.support_numbers, catalogue.support_table()
        is_used = np.bincount(support_numbers[pieces], minlength=len(degrees)) > 0
        self.supports, self.of_pieces = np.flatnonzero(is_used), starts_of(is_used)[support_numbers]
        self.variables, self.degrees = variables.take(self.supports), degrees[self.supports]
        trees = Trees.spanning(self.variables, choice.nodes, coordinates.steps, Distances.of(coordinates.lengths))
        self.systems = Systems(choice.nodes, trees, whole=True)

    def signatures(self) -> list[tuple[object, bytes]]:
        """For each system, everything besides a piece itself that the piece's row depends on."""
        trees, bases = self.systems.trees, self.systems.bases
        centres = self.choice.coordinates.centres[trees.nodes.items]
        table = np.column_stack([trees.nodes.items, trees.parents, trees.steps, centres.real, centres.imag])
        data, edges = table.tobytes(), (trees.nodes.starts * table.shape[1] * table.itemsize).tolist()
        parts = zip(self.systems.basis_numbers.tolist(), itertools.pairwise(edges), strict=True)
        return [(bases[basis], data[start:end]) for basis, (start, end) in parts]


class _Store:
    """Piece k has `counts[k]` terms from `firsts[k]` on, each of an unknown and a value. A count of -1 is not known."""

    def __init__(self) -> None:
        self.signatures: dict[int, tuple[object, bytes]] = {}
        self.firsts, self.counts = np.zeros((2, 0), dtype=np.int64)
        self.unknowns, self.values = np.zeros(0, dtype=np.int32), np.zeros(0)

    def forget_outdated(self, own: OwnSystems) -> None:
        """Those pieces whose coordinates are no longer the same. It also makes room for the catalogue's new pieces."""
        catalogue = own.choice.problem.catalogue
        signatures = dict(zip(own.supports.tolist(), own.signatures(), strict=True))
        changed = np.zeros(len(catalogue.supports), dtype=bool)
        changed[[number for number, new in signatures.items() if self.signatures.get(number) != new]] = True
        counts = np.concatenate([self.counts, np.full(len(catalogue.pieces) - len(self.counts), -1)])
        counts[changed[catalogue.support_numbers]] = -1
        sizes = np.maximum(counts, 0)
        kept = spans(self.firsts, sizes[: len(self.firsts)])
        self.counts, self.firsts = counts, starts_of(sizes)[:-1]
        self.unknowns, self.values = self.unknowns[kept], self.values[kept]
        self.signatures |= signatures

    def add(self, batches: list[tuple[Ints, Floats]]) -> None:
        """From some pieces and their dense rows."""
        pieces = np.concatenate([own for own, _ in batches])
        counts = np.concatenate([np.count_nonzero(rows, axis=1) for _, rows in batches])
        self.firsts[pieces] = len(self.values) + starts_of(counts)[:-1]
        self.unknowns = np.concatenate([self.unknowns, *(rows.nonzero()[1] for _, rows in batches)], dtype=np.int32)
        self.values = np.concatenate([self.values, *(rows[rows != 0] for _, rows in batches)])
        self.counts[pieces] = counts


def rewritten_pieces(own: OwnSystems, pieces: Ints) -> tuple[Ragged, Floats, int]:
    """The real unknowns that each piece has in its own system, their coefficients, and the most roundings in one."""
    store = own.choice.problem.memo.setdefault("rewritten", _Store())
    store.forget_outdated(own)
    is_wanted = np.bincount(pieces, minlength=len(store.counts)) > 0
    if batches := list(_rewritten(own, np.flatnonzero(is_wanted & (store.counts < 0)))):
        store.add(batches)
    terms = spans(store.firsts[pieces], store.counts[pieces])
    # The exact sum is rounded, and then multiplied by a rounded step/centre for each factor of its monomial.
    depth = 2 + 2 * int(own.degrees.max())
    return Ragged(starts_of(store.counts[pieces]), store.unknowns[terms]), store.values[terms], depth


def _rewritten(own: OwnSystems, pieces: Ints) -> Iterator[tuple[Ints, Floats]]:
    """In batches that have the same exponents and the same layout."""
    catalogue, systems, centres = own.choice.problem.catalogue, own.systems, own.choice.coordinates.centres
    trees, nodes = systems.trees, own.choice.nodes
    exact_centres = Centres.of(centres, np.unique(trees.nodes.take(own.of_pieces[pieces]).items))
    keys = catalogue.kind_numbers[pieces] * len(systems.bases) + systems.basis_numbers[own.of_pieces[pieces]]
    for same in equal_keys(keys):
        for first in range(0, len(same), PIECES_AT_ONCE):
            numbers = pieces[same[first : first + PIECES_AT_ONCE]]
            polynomials, of_pieces = [catalogue.pieces[k] for k in numbers.tolist()], own.of_pieces[numbers]
            slots = systems.slots.table(of_pieces)
            members, parents = trees.nodes.items[slots], trees.parents[slots]
            is_shifted = ~nodes.is_phasor[members] & (centres[members] != 0)

            # For each variable of a support: the place of its node counted from 1, or 0 if none; and which part it is.
            supports = [polynomial.support for polynomial in polynomials] if slots.size else []  # not of constants
            variables = Ragged.of(supports).items.reshape(len(numbers), len(supports[0]) if supports else 0)
            their_nodes = nodes.of_variables[variables]
            places = (their_nodes[:, :, None] == members[:, None, :]) @ np.arange(1, members.shape[1] + 1)
            parts = np.where(nodes.is_phasor[their_nodes], variables - their_nodes, REAL)

            layouts = distinct_rows(np.column_stack([own.degrees[of_pieces], parents + 1, is_shifted, places, parts]))[
                1
            ]
            for rows in equal_keys(layouts):
                k = rows[0]
                roles = zip(places[k].tolist(), parts[k].tolist(), strict=True)
                layout = Layout(
                    systems.basis(of_pieces[k]),
                    tuple((place - 1, part) if place else None for place, part in roles),
                    tuple(systems.firsts[slots[k]].tolist()),
                    tuple(parents[k].tolist()),
                    tuple(np.flatnonzero(is_shifted[k]).tolist()),
                )
                batch, degree = [polynomials[row] for row in rows.tolist()], int(own.degrees[of_pieces[k]])
                yield (
                    numbers[rows],
                    rewrite(batch, layout, degree, members[rows], trees.steps[slots[rows]], exact_centres),
                )
