"""What a long walk shows, and how it is stopped."""

import json

import crp
from crp import deadline
from crp.cli import main


def test_progress_shows_the_round_and_the_gap(capsys):
    result = crp.dispatch(crp.systems.ieee448(), progress=True)
    assert f"round {result.rounds}, gap " in capsys.readouterr().err


def test_no_progress_is_written_where_nobody_watches(capsys):
    crp.dispatch(crp.systems.ieee448())
    assert capsys.readouterr() == ("", "")


def test_the_time_limit_holds_before_the_first_round(monkeypatch):
    monkeypatch.setattr(deadline, "_GRACE", 0.0)
    result = crp.dispatch(crp.systems.ieee448(), time_limit=1e-9)
    assert (result.status, result.history, result.cost) == ("time_limit", (), None)


def test_the_command_takes_a_time_limit(capsys):
    assert main(["dispatch", "ieee448", "--time-limit", "1e-9", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["status"] == "time_limit"
