"""Areas as Dask actors, each built on its own worker and answering while the others do."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from crp.aliases import AreaLabel
from crp.channel.links import AreaLost, call_area
from crp.deadline import seconds_left

# How often to ask the scheduler whether a silent area's worker is still there.
_PATIENCE_S = 0.5


class _Host:
    """The actor. It builds its area on first use, so that errors in the area's data reach the caller."""

    def __init__(self, label: AreaLabel, build: Callable[[], Any]) -> None:
        self._label, self._build = label, build
        self._area: Any = None

    def call(self, method: str, arguments: tuple[Any, ...]) -> tuple[Any, Exception | None]:
        """The result or the error. Returned, the area's own errors cannot pass for a broken connection."""
        if self._area is None and method != "introduce":
            raise ConnectionError("it was restarted, and has forgotten the rounds so far")
        try:
            self._area = self._area or self._build()
            return call_area(self._area, self._label, method, arguments), None
        except Exception as error:
            return None, error


class Actors:
    """The areas go to `workers` in order, or else to the cluster's workers in turn."""

    def __init__(
        self,
        labels: Sequence[AreaLabel],
        builders: Sequence[Callable[[], Any]],
        client: Any,
        workers: Sequence[str] | None,
        timeout: float,
    ) -> None:
        self.labels, self._client, self._timeout = labels, client, timeout
        self._addresses = _addresses(client, workers, len(labels))
        self._futures = [
            client.submit(_Host, label, build, actor=True, workers=[address], pure=False)
            for label, build, address in zip(labels, builders, self._addresses, strict=True)
        ]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        deadline = time.monotonic() + self._timeout
        pending = [self._start(area, method, each, deadline) for area, each in enumerate(arguments)]
        results = []
        for area, future in enumerate(pending):
            result, error = self._wait(area, future, deadline)
            if error is not None:
                raise error
            results.append(result)
        return results

    def _start(self, area: int, method: str, arguments: tuple[Any, ...], deadline: float) -> Any:
        actor = self._wait(area, self._futures[area], deadline)
        try:
            return actor.call(method, arguments)
        except RuntimeError as error:
            raise self._lost(area, str(error)) from error

    def _wait(self, area: int, future: Any, deadline: float) -> Any:
        while time.monotonic() < deadline:
            seconds_left()
            try:
                try:
                    return future.result(timeout=_PATIENCE_S)
                except TimeoutError:
                    if self._addresses[area] not in self._client.nthreads():
                        raise ConnectionError("its worker has left the cluster") from None
            except (OSError, CancelledError) as error:
                raise self._lost(area, str(error)) from error
        raise self._lost(area, f"no answer within {self._timeout:g} s")

    def _lost(self, area: int, cause: str) -> AreaLost:
        return AreaLost(f"area {self.labels[area]} on {self._addresses[area]} was lost: {cause}")


def _addresses(client: Any, workers: Sequence[str] | None, count: int) -> list[str]:
    present = client.scheduler_info(n_workers=-1)["workers"]
    if not present:
        raise ValueError("the Dask cluster has no workers")
    if workers is None:
        return [sorted(present)[area % len(present)] for area in range(count)]
    if isinstance(workers, str) or len(workers) != count:
        raise ValueError(f"workers must name one worker for each of the {count} areas, but is {workers!r}")
    known = {worker["name"]: address for address, worker in present.items()} | {a: a for a in present}
    for worker in workers:
        if worker not in known:
            raise ValueError(f"the cluster has no worker {worker!r}, only {', '.join(sorted(present))}")
    return [known[worker] for worker in workers]
