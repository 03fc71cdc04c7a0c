"""Areas in other processes, on a loopback cluster with no dashboard."""

import os
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import crp
from crp.area.grid_area import GridArea
from crp.messages import Rows
from crp.settings import Settings

distributed = pytest.importorskip("distributed")

TIES = [
    crp.Tie(("west", 9), ("east", 15), reactance=0.15),
    crp.Tie(("west", 9), ("east", 28), reactance=0.25),
]
CASES = {"west": "case14", "east": "case30"}


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("periods", [2, 12], ids=["regions", "smoothed"])
def test_a_schedule_is_the_same_with_actors(client, periods):
    grid = replace(crp.read_case("case39"), storage=crp.Storage(bus=[4], p_max_mw=100, energy_mwh=300))
    table = {"factor": np.linspace(0.6, 1, periods)}
    here, there = crp.schedule(grid, table), crp.schedule(grid, table, client=client)
    assert (there.status, there.rounds) == ("optimal", here.rounds)
    assert there.cost == pytest.approx(here.cost, rel=1e-9)


def load_noting_the_process(name, folder):
    (folder / name).write_text(str(os.getpid()))
    return crp.read_case(name)


def load_once_both_have_started(name, folder):
    (folder / name).touch()
    while len(list(folder.iterdir())) < 2:
        time.sleep(0.01)
    return crp.read_case(name)


class Failing(GridArea):
    """Calls `fault` in its second round."""

    def __init__(self, part, fault):
        super().__init__(part)
        self.faults = [fault, lambda: None]

    def answer(self, query):
        self.faults.pop()()
        return super().answer(query)


def run_with_fault(fault, **options):
    shares = crp.split(crp.systems.ieee44_2())
    builders = [partial(GridArea, shares.parts[0]), partial(Failing, shares.parts[1], fault)]
    return Settings(**options).run([1, 2], builders, Rows(shares.boundary.A, shares.boundary.b), ())


def test_separate_cases_give_the_dispatch_of_the_joined_grid():
    joined = crp.dispatch(crp.join({k: crp.read_case(v) for k, v in CASES.items()}, TIES), method="jed")
    found = crp.coordinate(CASES, TIES)
    assert found.status == "optimal"
    assert found.cost == pytest.approx(joined.cost)
    assert np.concatenate([area.p_mw for area in found.outcomes]) == pytest.approx(joined.p_mw, abs=1e-4)
    assert np.concatenate([area.lmp for area in found.outcomes]) == pytest.approx(joined.lmp, abs=1e-4)


def test_actors_give_the_same_dispatch_and_ledger(client):
    grid = crp.systems.ieee448()
    here, there = crp.dispatch(grid), crp.dispatch(grid, client=client)
    assert there.status == "optimal"
    assert there.p_mw == pytest.approx(here.p_mw)
    assert there.ledger.entries == here.ledger.entries


def test_each_area_is_loaded_only_on_its_own_worker(client, tmp_path):
    sources = {label: partial(load_noting_the_process, name, tmp_path) for label, name in CASES.items()}
    processes = client.run(os.getpid)
    workers = sorted(processes, reverse=True)
    assert crp.coordinate(sources, TIES, client=client, workers=workers).status == "optimal"
    assert [int((tmp_path / name).read_text()) for name in CASES.values()] == [processes[w] for w in workers]


def test_areas_work_at_the_same_time(client, tmp_path):
    sources = {label: partial(load_once_both_have_started, name, tmp_path) for label, name in CASES.items()}
    assert crp.coordinate(sources, TIES, client=client, timeout=60).status == "optimal"


def test_an_areas_bad_data_is_an_error_and_not_a_lost_area(client):
    with pytest.raises(FileNotFoundError, match=r"absent\.m"):
        crp.coordinate(CASES | {"east": "absent.m"}, TIES, client=client)
    with pytest.raises(crp.InvalidGrid, match="area east has no bus 15"):
        crp.coordinate(CASES | {"east": "case14"}, TIES, client=client)
    with pytest.raises(ValueError, match="no worker 'nobody'"):
        crp.coordinate(CASES, TIES, client=client, workers=["nobody", "nobody"])


def test_a_silent_area_is_lost(client):
    found = run_with_fault(partial(time.sleep, 4), client=client, timeout=3)
    assert found.status == "area_lost"
    assert "no answer within 3 s" in found.message


def test_a_dead_worker_names_its_area_and_keeps_the_history(client):
    found = run_with_fault(partial(os._exit, 1), client=client)
    assert (found.status, found.cost, len(found.history)) == ("area_lost", None, 1)
    assert found.message.startswith("area 2 on tcp://127.0.0.1")
    assert found.history[0].cost == pytest.approx(6951.598, abs=1e-3)
