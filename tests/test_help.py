"""Every public name explains itself, and a mistaken keyword gets a suggestion."""

import inspect
import re

import pytest

import crp
import mpqp
import visual

PUBLIC = [getattr(package, name) for package in (mpqp, crp, crp.systems, visual) for name in package.__all__]
FUNCTIONS, CLASSES = list(filter(inspect.isfunction, PUBLIC)), list(filter(inspect.isclass, PUBLIC))
METHODS = [
    member
    for kind in CLASSES
    for name, member in inspect.getmembers(kind, inspect.isroutine)
    if (name == "__call__" or not name.startswith("_"))
    and str(getattr(member, "__module__", "")).startswith(("mpqp", "crp"))
    and callable(member)
]
#: Those that users make themselves.
MADE = [
    mpqp.Problem,
    mpqp.LinearMPC,
    crp.Grid,
    crp.Buses,
    crp.Generators,
    crp.Branches,
    crp.Links,
    crp.Storage,
    crp.DCTie,
    crp.Tie,
    crp.Interface,
]


def name_of(thing):
    return thing.__qualname__


@pytest.mark.parametrize("thing", FUNCTIONS + METHODS + MADE, ids=name_of)
def test_every_parameter_is_described(thing):
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2].partition("\n---")[0]
    described = {name for line in re.findall(r"(?m)^\S[^:\n]*", section) for name in re.findall(r"\w+", line)}
    wanted = {
        name for name in inspect.signature(thing).parameters if name != "self" and not name.startswith("_")
    }
    assert wanted <= described


@pytest.mark.parametrize("thing", [*FUNCTIONS, *MADE, mpqp.Solution, mpqp.Region, crp.Dispatch], ids=name_of)
def test_functions_and_main_classes_have_an_example(thing):
    assert ">>> " in inspect.getdoc(thing).partition("Examples\n--------\n")[2]


@pytest.mark.parametrize(
    "kind", [kind for kind in CLASSES if kind not in MADE and not issubclass(kind, Exception)], ids=name_of
)
def test_other_classes_list_their_attributes(kind):
    assert "Attributes\n----------\n" in inspect.getdoc(kind)


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: mpqp.Problem(Q=1, H=1, Aeq=1), "A_eq"),
        (lambda: mpqp.Problem(H=1, f=1), "F' or 'c"),
        (lambda: mpqp.Problem(Q=1, pB=1), "F"),
        (lambda: mpqp.Problem(Q=1, H=1).replace(thmin=0), "theta_lb"),
        (lambda: mpqp.solve(mpqp.Problem(Q=1, H=1), max_region=1), "max_regions"),
        (lambda: mpqp.LinearMPC(1, 1, N=3), "horizon"),
        (lambda: mpqp.LinearMPC.from_system(([1], [1, 1]), 0.1, horizon=2, Qy=1), "Q_y"),
        (lambda: crp.dispatch(crp.systems.six_bus(), maxrounds=1), "max_rounds"),
        (lambda: crp.dispatch(crp.systems.six_bus(), method="med", block=1), "blocks"),
        (lambda: crp.walk([], timelimit=1), "time_limit"),
        (lambda: crp.read_case("case9", area={}), "areas"),
        (lambda: visual.partition(None, color="cost"), "colour"),
        (lambda: visual.animate(None, unit="mw"), "units"),
    ],
)
def test_an_unknown_keyword_gets_a_suggestion(call, meant):
    with pytest.raises(TypeError, match=f"did you mean '{meant}'"):
        call()


def test_a_warning_points_at_the_users_own_line():
    with pytest.warns(RuntimeWarning, match="passed over") as caught:
        mpqp.solve(mpqp.Problem(Q=1, H=1), at=[[float("nan")], [1]])
    assert caught[0].filename == __file__
