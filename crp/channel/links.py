"""The one channel between the coordinator and the areas."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Protocol

import mpqp
from crp.aliases import AreaLabel
from crp.channel.ledger import COORDINATOR, Ledger
from crp.deadline import seconds_left
from crp.messages import Introduction, Query, Reply, Settlement


class AreaLost(ConnectionError):
    """An area stopped answering."""


class Transport(Protocol):
    """A way to reach the areas."""

    labels: Sequence[AreaLabel]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call one method of every area, each with its own arguments."""


class InProcess:
    """Each area is built when it is first called, so that the time limit holds for that too."""

    def __init__(self, labels: Sequence[AreaLabel], builders: Sequence[Callable[[], Any]]) -> None:
        self.labels, self._areas = labels, [cache(build) for build in builders]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        results = []
        for area, label, each in zip(self._areas, self.labels, arguments, strict=True):
            seconds_left()
            results.append(call_area(area(), label, method, each))
        return results


def call_area(area: Any, label: AreaLabel, method: str, arguments: tuple[Any, ...]) -> Any:
    try:
        return getattr(area, method)(*arguments)
    except mpqp.NumericalError as error:
        raise mpqp.NumericalError(f"area {label} lost accuracy: {error}") from error


class Channel:
    """Carries the messages, and enters each in the ledger."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self.labels = transport.labels
        self.ledger = Ledger()

    def introductions(self) -> list[Introduction]:
        return self._received(self._transport.call("introduce", [()] * len(self.labels)))

    def ask(self, queries: Sequence[Query]) -> list[Reply]:
        self.ledger.begin_round()
        return self._received(self._send("answer", queries))

    def settle(self, settlements: Sequence[Settlement]) -> list[Any]:
        """The areas' own results. They are for the caller, so they are no message to the coordinator."""
        return self._send("settle", settlements)

    def _send(self, method: str, messages: Sequence[Any]) -> list[Any]:
        for label, message in zip(self.labels, messages, strict=True):
            self.ledger.record(COORDINATOR, label, message)
        return self._transport.call(method, [(message,) for message in messages])

    def _received(self, messages: list[Any]) -> list[Any]:
        for label, message in zip(self.labels, messages, strict=True):
            self.ledger.record(label, COORDINATOR, message)
        return messages
