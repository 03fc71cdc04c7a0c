"""A program written against a release keeps working, and its files keep opening."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import crp
import mpqp
import visual
from tests.release.interface import breaks, imported, interface

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("interfaces/*.json")}


@pytest.fixture(scope="module")
def present():
    return interface()


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_is_gone(release, present):
    assert breaks({part: RELEASES[release][part] for part in present}, present) == []


@pytest.mark.parametrize("release", RELEASES)
def test_each_name_is_imported_from_where_it_was(release):
    for home in RELEASES[release]["homes"]:
        thing = imported(home)
        package = {"mpqp": mpqp, "crp": crp, "visual": visual}[home.partition(".")[0]]
        assert callable(thing)
        assert getattr(package, thing.__name__, thing) is thing


def test_additions_pass_and_removals_fail(present):
    def after(change):
        later = copy.deepcopy(present)
        change(later)
        return breaks(present, later)

    def solve(whole):
        return whole["names"]["mpqp.solve"]["parameters"]

    assert not after(lambda later: solve(later).update(extra={"default": "None"}))
    assert not after(lambda later: later["members"]["Region"].update(extra={}))
    assert after(lambda later: solve(later).update(extra={}))
    assert after(lambda later: solve(later).pop("resume"))
    assert after(lambda later: solve(later)["problem"].update(place=1))
    assert after(lambda later: solve(later)["workers"].update(default="1"))
    assert after(lambda later: later["names"].pop("crp.walk"))
    assert after(lambda later: later["members"]["Region"].pop("rays"))
    assert after(lambda later: later["flags"]["crp"]["dispatch"]["parameters"].pop("--full"))
    assert after(lambda later: later["json"]["crp dispatch"]["buses"].pop("lmp"))


def test_the_options_that_no_signature_lists_are_still_taken():
    options = {"rule": "published", "max_rounds": 9, "time_limit": 60, "step": 1e-4, "tolerance": 1e-6}
    options |= {"start": None, "client": None, "workers": None, "timeout": 600}
    assert crp.dispatch(crp.systems.six_bus(), **options).solved
    assert crp.walk(
        [mpqp.Problem(Q=1, H=-1, Q_theta=2, theta_lb=-1, theta_ub=1)], **options
    ).cost == pytest.approx(0)


SAVED_CONTROLLERS = {
    "double_integrator": {
        "A": [[1, 0.5], [0, 1]], "B": [[0.125], [0.5]], "Q": 1, "R": 1, "horizon": 3,
        "u_lb": -1, "u_ub": 1, "x_lb": [-10, -3], "x_ub": [10, 3], "terminal_set": "invariant",
    },
    "unstable": {
        "A": [[2]], "B": [[1]], "Q": 1, "R": 1, "horizon": 12,
        "u_lb": -1, "u_ub": 1, "x0_lb": -0.9, "x0_ub": 0.9,
    },
}  # fmt: skip


@pytest.mark.parametrize("name", SAVED_CONTROLLERS)
def test_a_controller_accepts_the_solution_that_a_release_saved(name):
    mpc = mpqp.LinearMPC(**SAVED_CONTROLLERS[name])
    saved = mpqp.load(HERE.parent / "files" / f"mpc_{name}_v1.npz")
    states = np.array([region.centre for region in saved.regions])
    assert saved.problem.x_names == mpc.problem.x_names
    np.testing.assert_allclose(
        mpc.controller(saved)(states), mpc.controller(mpqp.solve(mpc.problem))(states), atol=1e-7
    )
