"""Systems that can be solved by hand, and trackers that are made to go wrong."""

import numpy as np
import pytest

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.space.homotopy import ONE, QuadraticSystem, _kernel, generic, paths, prepare

SQUARES = QuadraticSystem(2, [(0, 0, 0, 1.0), (1, 1, 1, 1.0)])  # x², y²
HYPERBOLA = QuadraticSystem(2, [(0, 0, 1, 1.0), (1, 0, ONE, 1.0)])  # x·y, x
CORNERS = [[2, 3], [2, -3], [-2, 3], [-2, -3]]


@pytest.mark.parametrize("varying", [[], [1], [0, 1]])
def test_a_multiple_root_is_reported_once(varying):
    solutions = prepare(SQUARES, [0, 9], varying).solve()
    assert solutions.complete
    assert solutions.singular.tolist() == [True, True]
    np.testing.assert_allclose(solutions.real, [[0, 3], [0, -3]], atol=1e-7)


def test_a_path_to_infinity_is_resolved():
    gone, far = prepare(HYPERBOLA, [1, 1], [0, 1]).solve_many([[1, 0], [1, 1e-5]])
    assert (gone.count, gone.complete) == (0, True)
    np.testing.assert_allclose(far.real, [[1e-5, 1e5]])


def test_a_line_of_solutions_is_not_taken_for_a_point():
    solutions = prepare(HYPERBOLA, [1, 1], [0, 1]).solve([0, 0])
    assert (solutions.count, solutions.nonisolated, solutions.complete) == (0, 1, False)


def test_a_symmetric_lossless_triangle_has_six_real_solutions():
    """With unit voltages at angles 0, a, b and no injection: sin a + sin(a - b) = 0 = sin b + sin(b - a)."""
    terms = [(0, 1, ONE, 1), (0, 1, 2, 1), (0, 0, 3, -1), (1, 3, ONE, 1), (1, 3, 0, 1), (1, 2, 1, -1)]
    terms += [(2 + k // 2, k, k, 1) for k in range(4)]
    solutions = prepare(QuadraticSystem(4, terms, [(0, 1), (2, 3)]), [0, 0, 1, 1]).solve()
    angles = np.degrees(np.arctan2(solutions.real[:, 1::2], solutions.real[:, ::2])).round(6) % 360
    assert sorted(map(tuple, angles)) == [(0, 0), (0, 180), (120, 240), (180, 0), (180, 180), (240, 120)]
    assert solutions.complete


def sabotage(monkeypatch, spoil):
    def track(*arguments):
        points, fates = _kernel.track(*arguments)
        if len(points):
            spoil(points, fates, arguments[-1])
        return points, fates

    monkeypatch.setattr(paths, "track", track)


def test_a_jumped_path_is_tracked_again(monkeypatch):
    def jump(points, fates, accuracy):
        if accuracy == paths.ACCURACIES[0]:
            points[0] = points[-1]

    sabotage(monkeypatch, jump)
    solutions = prepare(SQUARES, [4, 9], [0, 1]).solve()
    assert solutions.complete
    np.testing.assert_allclose(solutions.real, CORNERS)


def test_a_path_that_always_fails_is_reported_at_its_point_only(monkeypatch):
    def fail(points, fates, accuracy):
        fates[abs(points - [2, 3]).max(axis=1) < 1e-6] = _kernel.FAILED

    sabotage(monkeypatch, fail)
    results = list(prepare(SQUARES, [1, 1], [0, 1]).solve_many([[1, 1], [4, 9], [4, 4]]))
    assert [(r.unresolved, r.complete) for r in results] == [(0, True), (1, False), (0, True)]
    np.testing.assert_allclose(results[1].real, CORNERS[1:])


@pytest.mark.parametrize(("fate", "complete"), [(_kernel.DIVERGED, True), (_kernel.FAILED, False)])
def test_monodromy_recovers_what_the_generic_solve_lost(monkeypatch, fate, complete):
    solve = generic.solve_from_scratch

    def lossy(*arguments):
        ends = solve(*arguments)
        ends.fates[1:] = fate
        return ends

    monkeypatch.setattr(generic, "solve_from_scratch", lossy)
    solutions = prepare(SQUARES, [4, 9]).solve()
    np.testing.assert_allclose(solutions.real, CORNERS)
    assert solutions.complete == complete


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: QuadraticSystem(0, []), "no equation"),
        (lambda: QuadraticSystem(1, [(0, 0, 1, 1.0)]), "outside"),
        (lambda: QuadraticSystem(1, [(0, 0, 0, np.nan)]), "finite real"),
        (lambda: QuadraticSystem(2, [], [(0, 0)]), "distinct"),
        (lambda: prepare(QuadraticSystem(2, [(0, 0, 1, 1.0)]), [1, 1]), "equation 1 has no variable"),
        (lambda: prepare(QuadraticSystem(2, [(0, 0, 1, 1.0), (1, 0, 1, 2.0)]), [1, 2]), "depend on each other"),
        (lambda: prepare(SQUARES, [1]), "2 finite real numbers"),
        (lambda: prepare(SQUARES, [1, np.inf]), "2 finite real numbers"),
        (lambda: prepare(SQUARES, [1, 1], [2]), "from 0 to 1"),
        (lambda: prepare(SQUARES, [1, 1], seed=-1), "seed"),
        (lambda: prepare(SQUARES, [1, 1], [0]).solve([1, 2]), "parameter 1 changed"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_huge_system_is_refused_before_any_work():
    with pytest.raises(TooLargeError, match=r"10\^602 paths"):
        prepare(QuadraticSystem(2000, [(k, k, k, 1.0) for k in range(2000)]), np.ones(2000))
