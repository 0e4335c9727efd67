"""Conic programs whose answers are known in closed form."""

import itertools

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram, Stack, flatten


def program(cost, blocks, equations=None, targets=()):
    """Each block is [constant, the matrix of x_1, that of x_2, …]. Blocks of one kind must follow each other."""
    blocks, stacks, start = [np.array(block) for block in blocks], [], 0
    for (size, hermitian), same in itertools.groupby(blocks, lambda b: (b.shape[1], np.iscomplexobj(b))):
        stacks.append(Stack(size, hermitian, len(list(same)), start))
        start = stacks[-1].span.stop
    columns = np.vstack([flatten(block).reshape(len(block), -1).T for block in blocks]).astype(float)
    equations = sp.csr_array(np.zeros((0, len(cost))) if equations is None else np.array(equations, dtype=float))
    cost, targets = np.array(cost, dtype=float), np.array(targets, dtype=float)
    return ConicProgram(tuple(stacks), cost, sp.csr_array(columns[:, 1:]), columns[:, 0].copy(), equations, targets)


def random_matrix(random, size, hermitian):
    matrix = random.standard_normal((size, size))
    if hermitian:
        matrix = matrix + 1j * random.standard_normal((size, size))
    return matrix + matrix.conj().T


def largest_eigenvalue(matrices):
    """Each matrix A_k has its own t_k·I ⪰ A_k, and equations link the t_k. Their mean is the largest eigenvalue."""
    count = len(matrices)
    blocks = [[-a, *(np.eye(len(a)) * unit for unit in np.eye(count)[k])] for k, a in enumerate(matrices)]
    links = np.eye(count)[1:] - np.eye(count)[:-1]
    return program(np.full(count, 1 / count), blocks, links, np.zeros(count - 1))


def theta_of_cycle(size):
    """Lovász's number: the least t with t·I - J + Σ x_e·(the edge e) ⪰ 0."""
    edges = [np.outer(np.eye(size)[k], np.eye(size)[k - 1]) for k in range(size)]
    return program([1] + [0] * size, [[-np.ones((size, size)), np.eye(size), *(e + e.T for e in edges)]])


def linked_cells(seed, hermitian):
    """Three cells of three variables, each with a scalar and a matrix, and two links. Both sides have an interior."""
    random, blocks = np.random.default_rng(seed), []
    for size, cell in itertools.product((1, 3), range(3)):
        own = [random_matrix(random, size, hermitian and size > 1) for _ in range(9)]
        blocks.append([np.eye(size), *(own[k] if k // 3 == cell else 0 * own[k] for k in range(9))])
    equations = np.zeros((2, 9))
    equations[0, [0, 1, 3]], equations[1, [4, 6, 8]] = random.standard_normal((2, 3))
    cost = sum(np.trace(np.array(block[1:]), axis1=1, axis2=2).real for block in blocks)
    return program(cost, blocks, equations, [0.0, 0.0])


def least_eigenvalue(conic, flat):
    return min(np.linalg.eigvalsh(stack.matrices(flat)).min() for stack in conic.stacks)
