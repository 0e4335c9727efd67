"""A branching tree, as a proof states it. docs/proof-format.md specifies the keys."""

from __future__ import annotations

import itertools
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any

from lasserre_opf import verify
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.proof.tree import Factor, Node, NodeCertificate, Priced
from lasserre_opf.storage.proof_leaf import ConstraintName, ProofNames, constraint_names, leaf

_Term = tuple[tuple[int, ...], tuple[int, ...]]
"""The variables that are taken as they are, and the phasors that are conjugated."""


def pruned(root: Node, most_certificates: int) -> Node:
    """The tree itself if it is small enough. Otherwise only the splits of the nodes with the least bounds are kept."""
    bounds, waiting = [], [root]
    while waiting:
        node = waiting.pop()
        if node.split is not None:
            step = _trimmed(node)
            if step is None or _trimmed(step[2]) is None:  # a run of trims needs one certificate
                bounds.append(node.bound.value)
            waiting += [node.split.above, node.split.below]
    if len(bounds) < most_certificates:
        return root
    enough, top = sorted(bounds)[most_certificates - 1], replace(root)
    waiting = [top]
    while waiting:
        node = waiting.pop()
        if node.split is None or node.bound.value >= enough:
            node.split = None
        else:
            node.split = replace(node.split, above=replace(node.split.above), below=replace(node.split.below))
            waiting += [node.split.above, node.split.below]
    return top


def stated_tree(names: ProofNames, problem: Problem, node: Node, depth: int = 0, level: int = 0) -> dict[str, Any]:
    """`depth` counts the inequalities on the path to the node, and `level` how deep it is nested in the file.

    Raises MalformedError for a tree that the format cannot hold.
    """
    verify.require(level <= verify.DEEPEST_TREE, "its tree is too deep")
    if (covering := _covering(node, depth)) is not None:
        return _leaf(names, covering)
    if node.split is None:
        raise verify.MalformedError("a leaf of its tree has no certificate")
    if (step := _trimmed(node)) is None:
        sides = (node.split.above, node.split.below)
        above, below = (stated_tree(names, problem, side, depth + 1, level + 1) for side in sides)
        split = split_terms(names, problem, node.split.polynomial)
        return {"split": split, "nonnegative": above, "nonpositive": below}

    # The sides that one certificate closes by its prices, one after another, share one copy of it.
    certificate, trims = step[0], []
    constraints = constraint_names(certificate.reading, _added(certificate))
    while step is not None and step[0] is certificate:
        _, priced, node = step
        trims.append([constraints[priced.constraint], float(priced.threshold)])
        step = _trimmed(node)
    rest = stated_tree(names, problem, node, depth + len(trims), level + 1)
    return {"certificate": _leaf(names, certificate), "trims": trims, "rest": rest}


def _covering(node: Node, depth: int) -> NodeCertificate | None:
    """A certificate of one of the node's leaves that assumes no more than the node does, as an unsolved leaf's may.

    That leaf holds the node's bound down to its own, so its certificate loses nothing in place of all the leaves.
    """
    for below in node.leaves():
        if below.certificate is not None and (below.priced is None or below is node):
            factors = itertools.chain.from_iterable(below.certificate.added)
            if all(factor < depth for factor in factors if isinstance(factor, int)):
                return below.certificate
    return None


def _trimmed(node: Node) -> tuple[NodeCertificate, Priced, Node] | None:
    """If a price closes one side of the node's split: the certificate, how it does so, and the other side."""
    if node.split is None:
        return None
    for closed, rest in itertools.permutations((node.split.above, node.split.below)):
        if closed.split is None and closed.certificate is not None and closed.priced is not None:
            return closed.certificate, closed.priced, rest
    return None


def _factor_name(factor: Factor) -> str:
    return str(verify.Name(verify.Subject.SPLIT, (factor + 1,))) if isinstance(factor, int) else factor.name


def _added(certificate: NodeCertificate) -> list[ConstraintName]:
    products = ([_factor_name(factor) for factor in factors] for factors in certificate.added)
    return [product[0] if len(product) == 1 else product for product in products]


def _leaf(names: ProofNames, certificate: NodeCertificate) -> dict[str, Any]:
    return leaf(names, certificate.reading, _added(certificate), is_ray=certificate.is_ray)


def split_terms(names: ProofNames, problem: Problem, polynomial: Polynomial) -> list[list[Any]]:
    """With Vd = (V + conj(V))/2 and Vq = -j·(V - conj(V))/2. Terms that turn with the voltages cancel exactly."""
    real_parts, imaginary_parts = ({pair[part] for pair in problem.phasors} for part in (0, 1))
    sums: defaultdict[_Term, list[Fraction]] = defaultdict(lambda: [Fraction(0), Fraction(0)])
    for monomial, value in polynomial.terms.items():
        parts = [v for v in monomial if v in real_parts or v in imaginary_parts]
        reals = [v for v in monomial if v not in parts]
        share = Fraction(int(value.numerator), int(value.denominator)) / 2 ** len(parts)
        for choice in itertools.product((False, True), repeat=len(parts)):
            plain, conjugated, unit = list(reals), list[int](), 1 + 0j
            for v, is_conjugated in zip(parts, choice, strict=True):
                (conjugated if is_conjugated else plain).append(problem.nodes[v])
                if v in imaginary_parts:
                    unit *= 1j if is_conjugated else -1j
            coefficient = sums[tuple(sorted(plain)), tuple(sorted(conjugated))]
            coefficient[0] += share * int(unit.real)
            coefficient[1] += share * int(unit.imag)
    return [
        [*([names.variables[node] for node in side] for side in term), float(re), float(im)]
        for term, (re, im) in sums.items()
        if re or im
    ]
