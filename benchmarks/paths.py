"""Solution paths in one parameter, on which most variables sit at a bound: lasso, efficient frontier and SVM.

scikit-learn (extra `bench`) gives the real data, the lasso's peer and the SVM's referee. DAQP judges the frontier.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import daqp
import numpy as np

import mpqp
from benchmarks.timing import fastest, heading, row


class Path(NamedTuple):
    name: str
    #: The arguments of `mpqp.Problem`.
    data: dict
    #: The largest error of a solution, relative to the largest entry of the referee's answers.
    error: Callable[[mpqp.Solution], float]
    peer: Callable[[], object] | None = None


def _relative(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.abs(ours - theirs).max() / np.abs(theirs).max())


def _standardised(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def lasso(name: str, X: np.ndarray, y: np.ndarray) -> Path:
    """minimise ½‖y − Xw‖² + θ‖w‖₁, with w = x⁺ − x⁻."""
    from sklearn import linear_model

    samples, features = X.shape
    split = np.hstack([X, -X])
    largest = np.abs(X.T @ y).max()
    least = 1e-4 * largest
    data = {"Q": split.T @ split, "c": -split.T @ y, "H": np.ones((2 * features, 1)), "lb": 0}

    def peer() -> tuple:
        return linear_model.lars_path(X, y, method="lasso", alpha_min=least / samples, max_iter=100_000)

    def error(solution: mpqp.Solution) -> float:
        penalties, _, weights = peer()
        x = solution.primal(samples * penalties[:, None])
        return _relative(x[:, :features] - x[:, features:], weights.T)

    return Path(name, data | {"theta_lb": least, "theta_ub": 1.1 * largest}, error, peer)


def diabetes_lasso() -> Path:
    """The quadratic model of Efron, Hastie, Johnstone and Tibshirani, "Least angle regression", 2004."""
    from sklearn import datasets

    X, y = datasets.load_diabetes(return_X_y=True)
    sex = 1  # it has two values, so its square adds nothing
    pairs = [pair for pair in combinations_with_replacement(range(X.shape[1]), 2) if pair != (sex, sex)]
    products = np.column_stack([X[:, i] * X[:, j] for i, j in pairs])
    return lasso("Lasso, diabetes data, 64 features", _standardised(np.hstack([X, products])), y - y.mean())


def random_lasso(features: int, samples: int | None = None, seed: int = 0) -> Path:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((samples or 2 * features, features))
    weights = rng.standard_normal(features) * (rng.random(features) < 0.1)
    return lasso(f"Lasso, {features} random features", X, X @ weights + rng.standard_normal(len(X)))


def frontier(assets: int, seed: int = 0) -> Path:
    """minimise ½ variance − θ · return, fully invested and long only, with ten factors of risk."""
    rng = np.random.default_rng(seed)
    loadings = 0.05 * rng.standard_normal((assets, 10))
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.09, assets))
    returns = rng.normal(0.08, 0.04, assets)
    budget = np.ones((1, assets))
    data = {"Q": covariance, "H": -returns[:, None], "A_eq": budget, "b_eq": 1, "lb": 0}

    def optimum(theta: float) -> np.ndarray:
        upper, lower = np.r_[np.full(assets, 2.0), 1.0], np.r_[np.zeros(assets), 1.0]
        sense = np.r_[np.zeros(assets), 5].astype(np.int32)  # 5 marks an equality
        return daqp.solve(covariance, -theta * returns, budget, upper, lower, sense, primal_tol=1e-12)[0]

    def error(solution: mpqp.Solution) -> float:
        thetas = np.geomspace(1e-4, 10, 12)
        return _relative(solution.primal(thetas[:, None]), np.array([optimum(theta) for theta in thetas]))

    return Path(f"Long-only frontier, {assets} random assets", data | {"theta_lb": 0, "theta_ub": 10}, error)


def support_vectors(samples: int) -> Path:
    """The dual of a support vector machine with a Gaussian kernel, for each penalty θ."""
    from sklearn import datasets, svm

    X, labels = datasets.load_breast_cancer(return_X_y=True)
    X, signs = _standardised(X[:samples]), 2.0 * labels[:samples] - 1
    kernel = np.exp(-((X[:, None] - X) ** 2).mean(axis=2))
    data = {"Q": kernel * np.outer(signs, signs), "c": -np.ones(samples), "A_eq": signs[None], "b_eq": 0}
    data |= {"A": np.eye(samples), "b": np.zeros(samples), "F": np.ones((samples, 1)), "lb": 0}

    def optimum(theta: float) -> np.ndarray:
        machine = svm.SVC(C=theta, kernel="precomputed", tol=1e-12).fit(kernel, signs)
        x = np.zeros(samples)
        x[machine.support_] = np.abs(machine.dual_coef_[0])
        return x

    def error(solution: mpqp.Solution) -> float:
        thetas = np.geomspace(0.02, 100, 12)
        return _relative(solution.primal(thetas[:, None]), np.array([optimum(theta) for theta in thetas]))

    name = f"SVM, breast cancer data, {samples} samples"
    return Path(name, data | {"theta_lb": 0.01, "theta_ub": 100}, error)


def _measure(path: Path) -> None:
    def solve() -> mpqp.Solution:
        return mpqp.solve(mpqp.Problem(**path.data), workers=1, progress=False)

    solution = solve()
    error = path.error(solution)
    # libsvm keeps its kernel in single precision, which limits it as a referee.
    if solution.status != "complete" or not error < (1e-5 if path.name.startswith("SVM") else 1e-8):
        raise SystemExit(f"{path.name}: the status is {solution.status}, and the error {error}")
    seconds = fastest(solve, 3)
    peer_cells = ["", ""]
    if path.peer:
        peer = fastest(path.peer, 3)
        peer_cells = [f"{peer:.3f}", f"{seconds / peer:.1f}"]
    row(path.name, solution.problem.n_x, len(solution.regions), f"{seconds:.3f}", *peer_cells, f"{error:.0e}")


def run() -> None:
    heading("Path", "Variables", "Regions", "Seconds", "`lars_path`, s", "Ratio", "Error")
    for path in (diabetes_lasso(), support_vectors(200), random_lasso(200), random_lasso(500), frontier(500)):
        _measure(path)
