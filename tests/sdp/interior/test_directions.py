"""Newton directions and repairs, against the equations that define them."""

import itertools

import numpy as np
import pytest
import scipy.linalg

from lasserre_opf.sdp.conic import ConicSolution, adjoint, flatten
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.directions import directions_of
from lasserre_opf.sdp.interior.method import solve
from lasserre_opf.sdp.interior.repair import repairs
from lasserre_opf.sdp.interior.workers import started
from tests.sdp.interior.programs import least_eigenvalue, linked_cells, random_matrix, theta_of_cycle

PROGRAMS = {"real": linked_cells(0, False), "hermitian": linked_cells(1, True), "no links": theta_of_cycle(5)}


def random_blocks(random, conic):
    return [np.array([random_matrix(random, s.size, s.hermitian) for _ in range(s.count)]) for s in conic.stacks]


def joined(blocks):
    return np.concatenate([flatten(stack) for stack in blocks])


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_direction_solves_the_dense_newton_equations(name):
    """With Y = μ·X⁻¹, they are A·dx + r = dX, E·dx = s, Aᵀ·dY + Eᵀ·dλ = d and dY + μ·X⁻¹·dX·X⁻¹ = -Y."""
    conic, random, level = PROGRAMS[name], np.random.default_rng(0), 0.3
    primal = [b @ adjoint(b) + np.eye(b.shape[1]) for b in random_blocks(random, conic)]
    inverses = [np.linalg.inv(x) for x in primal]
    infeasible = joined(random_blocks(random, conic))
    shortfall, dual = random.standard_normal(len(conic.targets)), random.standard_normal(len(conic.cost))

    def weighted(flat):
        return joined(level * w @ stack.matrices(flat) @ w for w, stack in zip(inverses, conic.stacks, strict=True))

    matrix, equations = conic.matrix.toarray(), conic.equations.toarray()
    schur = matrix.T @ np.column_stack([weighted(column) for column in matrix.T])
    free = -level * joined(inverses) - weighted(infeasible)
    system = np.block([[schur, -equations.T], [equations, np.zeros((len(shortfall),) * 2)]])
    x, multipliers = np.split(scipy.linalg.solve(system, [*(matrix.T @ free - dual), *shortfall]), [len(dual)])

    cones, directions = [Cones.centred(*np.linalg.eigh(x), level) for x in primal], directions_of(conic)
    with started(1) as workers:
        directions.factorise(cones, workers)
        step = directions.step([-c.diagonal for c in cones], directions.scaled(infeasible), shortfall, dual, 1e-10)
    np.testing.assert_allclose(step.x, x, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(step.multipliers, multipliers, rtol=1e-6, atol=1e-7)
    change = joined(c.unscale_dual(block) for c, block in zip(cones, step.dual, strict=True))
    np.testing.assert_allclose(change, free - weighted(matrix @ x), atol=1e-6)


@pytest.mark.parametrize("name", PROGRAMS)
def test_repairs_remove_a_residual_and_stay_in_the_cone(name):
    conic = PROGRAMS[name]
    optimum = conic.cost @ solve(conic).solution.x
    rough = solve(conic, tolerance=1e-4).solution
    noise = 1e-6 * joined(random_blocks(np.random.default_rng(0), conic))
    damaged = ConicSolution(rough.x, rough.dual + noise, rough.multipliers + 1e-6)
    assert abs(conic.dual_residual(damaged)).max() > 1e-7
    *_, repaired = itertools.islice(repairs(conic, damaged, conic.cost), 4)
    assert abs(conic.dual_residual(repaired)).max() < 1e-11
    assert least_eigenvalue(conic, repaired.dual) > 0
    assert optimum - 1e-3 * abs(optimum) < conic.dual_value(repaired) <= optimum + 1e-7
