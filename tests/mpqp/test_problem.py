import pickle

import numpy as np
import polytope
import pytest
import scipy.sparse

import mpqp

BASE = {"Q": np.eye(2), "c": [1, 2], "A": [[1, 0], [0, 1], [1, 1]], "b": [1, 1, 1], "F": [[1], [0], [2]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, 2, 3]}, r"c has shape \(3,\), but \(2,\) is needed \(Q gives 2 variables\)"),
        ({"b": [1, 1]}, r"b has shape \(2,\), but \(3,\).*A gives 3 inequalities"),
        ({"F": [[1, 0, 2]]}, r"F has shape \(1, 3\)"),
        ({"Q": [[1, 0, 0], [0, 1, 0]]}, r"Q has shape \(2, 3\)"),
        ({"A": [[1, 0], [0, np.nan], [1, 1]]}, r"A\[1, 1\] is NaN"),
        ({"c": [np.inf, 0]}, r"c\[0\] is inf"),
        ({"lb": [np.inf, 0]}, r"lb\[0\] is inf"),
        ({"b": [1, -np.inf, 1]}, r"b\[1\] is -inf"),
        ({"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite.*-1"),
        ({"Q": [[1e8, 0], [0, -1e-4]]}, "Q is not positive semidefinite"),
        ({"Q": [[1e8, 2], [2, 1e-8]]}, "Q is not positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, r"Q is not symmetric: Q\[0, 1\] = 1.0"),
        ({"lb": [0, 3], "ub": [1, 2]}, r"lb\[1\] = 3.0 is above ub\[1\] = 2.0"),
        ({"theta_lb": [1], "theta_ub": [0]}, r"theta_lb\[0\] = 1.0 is above"),
        ({"c": ["1", "2"]}, "c must hold real numbers, not text"),
        ({"c": [1j, 0]}, "complex"),
        ({"A": [[1, 0], [0], [1, 1]]}, "A is not a rectangular array"),
        ({"A": None}, "b is given without A"),
        ({"F": None}, "no parameters"),
        ({"x_names": ["u", "u"]}, "x_names repeats 'u'"),
        ({"theta_names": ["a", "b"]}, "theta_names has 2 entries, but 1"),
        ({"theta_set": [[1]]}, "theta_set must be one convex"),
    ],
)
def test_bad_data_is_named(change, message):
    with pytest.raises(mpqp.InvalidProblem, match=message):
        mpqp.Problem(**BASE | change)


@pytest.mark.parametrize(
    "change",
    [
        {"c": np.array([[1], [2]], np.int8), "b": np.ones((3, 1), np.uint8)},
        {"Q": scipy.sparse.eye(2), "A": scipy.sparse.csr_array(BASE["A"])},
        {"F": [1, 0, 2]},
        {"A": np.asfortranarray(BASE["A"]), "A_eq": [], "b_eq": [], "lb": [None, None]},
    ],
)
def test_other_spellings_give_the_same_problem(change):
    assert mpqp.problem.same_data(mpqp.Problem(**BASE | change), mpqp.Problem(**BASE))


def test_a_problem_is_cut_off_from_its_inputs():
    c = np.array([1.0, 2.0])
    problem = mpqp.Problem(**BASE | {"c": c})
    c[0] = 9
    assert problem.c[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.c[0] = 9
    with pytest.raises(AttributeError, match="replace"):
        problem.c = c
    assert mpqp.problem.same_data(pickle.loads(pickle.dumps(problem)), problem)


def test_constraints_are_numbered_as_the_dual_vector():
    problem = mpqp.Problem(**BASE, A_eq=[[1, -1]], ub=[None, 5])
    names = [str(problem.constraint(k)) for k in range(problem.n_dual)]
    assert names == ["A[0]", "A[1]", "A[2]", "A_eq[0]", "ub[0]", "ub[1]"]
    assert [part.tolist() for part in problem.split_dual(np.arange(6))] == [[0, 1, 2], [3], [0, 0], [4, 5]]


def test_a_polytope_joins_the_other_parameter_constraints():
    problem = mpqp.Problem(
        Q=1, H=[[1, 1]], theta_set=polytope.box2poly([[0, 2], [0, 2]]), A_theta=[1, 1], b_theta=2
    )
    (region,) = mpqp.solve(problem).regions
    np.testing.assert_allclose(
        sorted(region.vertices.round(12).tolist()), [[0, 0], [0, 2], [2, 0]], atol=1e-12
    )
