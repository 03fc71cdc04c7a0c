"""Plants that grow by up to 1e10 over the horizon."""

import pickle

import numpy as np
import pytest

import mpqp
from tests.judges.known_answers import first_lqr_move


def scalar(rate, horizon):
    box = 0.9 / (rate - 1)
    return mpqp.LinearMPC(rate, 1, Q=1, R=1, horizon=horizon, u_lb=-1, u_ub=1, x0_lb=-box, x0_ub=box)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate", [1.3, 1.6, 2.2])
@pytest.mark.parametrize("growth", [1e2, 1e4, 3e5, 1e6, 1e8, 1e10])
def test_the_move_is_the_lqr_move_clipped(rate, growth):
    mpc = scalar(rate, int(np.log(growth) / np.log(rate)))
    solution = mpqp.solve(mpc.problem)
    states = np.linspace(mpc.problem.theta_lb, mpc.problem.theta_ub, 101)
    gain = first_lqr_move(np.eye(1) * rate, np.eye(1), np.eye(1), np.eye(1), np.ones(1))
    assert solution.status == "complete"
    np.testing.assert_allclose(mpc.controller(solution)(states), np.clip(gain * states, -1, 1), atol=1e-9)
    assert mpqp.region_at(mpc.problem, 0.01).primal(0.01)[0] == pytest.approx(gain / 100, rel=1e-9)
    assert solution.verify(samples=20).ok


def test_the_variables_are_the_inputs_for_as_long_as_doubles_can_hold_that():
    assert scalar(2, 20).problem.x_names == tuple(f"u0[{k}]" for k in range(20))
    assert scalar(2, 21).problem.x_names[20:23] == ("u0[20]", "x0[1]", "x0[2]")


def test_such_a_solution_is_saved_resumed_and_sent_like_any_other(tmp_path):
    mpc = scalar(2, 18)
    whole = mpqp.solve(pickle.loads(pickle.dumps(mpc.problem)))
    mpqp.solve(mpc.problem, max_regions=2).save(tmp_path / "part.npz")
    mpqp.solve(mpc.problem, resume=mpqp.load(tmp_path / "part.npz")).save(tmp_path / "whole.npz")
    loaded, states = mpqp.load(tmp_path / "whole.npz"), np.linspace(-0.9, 0.9, 19)[:, None]
    np.testing.assert_array_equal(mpc.controller(loaded)(states), mpc.controller(whole)(states))
    assert loaded.verify(samples=20).ok
    assert {str(facet.constraint) for region in loaded.regions for facet in region.facets} >= {
        "lb[0]",
        "theta_ub[0]",
    }


def test_a_solution_is_accepted_although_another_machine_rounds_differently():
    mpc = scalar(2, 5)
    assert mpc.controller(mpqp.solve(mpc.problem.replace(H=mpc.problem.H * (1 + 1e-14))))
    with pytest.raises(ValueError, match="another problem"):
        mpc.controller(mpqp.solve(mpc.problem.replace(H=mpc.problem.H * (1 + 1e-9))))
