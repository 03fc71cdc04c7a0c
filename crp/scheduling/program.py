"""The schedule of a grid or of an area as one program, and what any multipliers of its rows prove.

Its rows are the stages' coupling, and then for each period the network's: the balances and the flow limits.
Few ramp and flow limits ever bind, so a solver is given only the rows that are `watched`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.scheduling.stages import Stages
from crp.solvers.program import QuadraticProgram
from crp.tolerances import TOLERANCES

#: The flow limits of one period that join at once. Relieving the worst relieves many of the others.
_LIMITS_PER_PASS = 10


class StagedProgram(ABC):
    """row_lower ≤ rows @ v ≤ row_upper. A row's price is the optimal cost's derivative by its bound."""

    def __init__(self, stages: Stages, balances: Floats, n_limits: int) -> None:
        """`balances` are one period's, over a stage."""
        self.stages = stages
        self.n_balances = len(balances)
        self.n_network = self.n_balances + n_limits
        coupling, count = stages.coupling, len(stages.horizon)
        is_balance = np.tile(np.arange(self.n_network) < self.n_balances, count)
        room = -self.network_excess(np.zeros(stages.lower.shape)).ravel()
        self.row_lower = np.append(coupling.lower, np.where(is_balance, room, -np.inf))
        self.row_upper = np.append(coupling.upper, room)
        self.period = np.append(coupling.period, np.repeat(np.arange(count), self.n_network))
        #: In the order in which they have joined.
        self.watched = np.flatnonzero(np.append(~coupling.is_ramp, is_balance))
        #: The network's rows that any period watches, over one stage, and the place of each row among them or −1.
        self.factors = balances
        self._place = np.append(np.arange(self.n_balances), np.full(n_limits, -1))

    @abstractmethod
    def network_excess(self, v: Floats) -> Floats:
        """For each period, the balances' surpluses and then the overloads."""

    @abstractmethod
    def limit_rows(self, limits: Integers) -> Floats:
        """Those flow limits × a stage."""

    def violation(self, v: Floats) -> float:
        """The most by which v misses any row or bound."""
        network = self.network_excess(v)
        network[:, : self.n_balances] = np.abs(network[:, : self.n_balances])
        misses = (network, self.stages.coupling.excess(v), self.stages.lower - v, v - self.stages.upper)
        return float(np.max([each.max(initial=0.0) for each in misses]))

    def watch_violated(self, v: Floats, ramp_share: float = 1.0) -> bool:
        """Watch the worst of the rows that v violates, and say if there were any.

        A ramp limit counts as violated once `ramp_share` of it is used.
        """
        coupling = self.stages.coupling
        margin = (1 - ramp_share) * (coupling.upper - coupling.lower) / 2
        excess = np.append(coupling.excess(v) + margin, self.network_excess(v))
        excess[self.watched] = 0.0
        of_network = excess[len(coupling) :].reshape(len(v), -1)
        if self.n_network > _LIMITS_PER_PASS:
            cutoff = np.partition(of_network, -_LIMITS_PER_PASS, axis=1)[:, [-_LIMITS_PER_PASS]]
            of_network[of_network < cutoff] = 0.0
        return self.watch(np.flatnonzero(excess > TOLERANCES.membership))

    def watch_all(self) -> bool:
        return self.watch(np.arange(len(self.row_lower)))

    def watch(self, rows: Integers) -> bool:
        """Say if any of the rows is new."""
        rows = np.setdiff1d(rows, self.watched)
        self.watched = np.append(self.watched, rows)
        of_network = np.unique(self._in_period(rows[rows >= len(self.stages.coupling)]))
        new = of_network[self._place[of_network] < 0]
        if len(new):
            self._place[new] = len(self.factors) + np.arange(len(new))
            self.factors = np.vstack([self.factors, self.limit_rows(new - self.n_balances)])
        return bool(len(rows))

    def _in_period(self, network_rows: Integers) -> Integers:
        return (network_rows - len(self.stages.coupling)) % self.n_network

    def factor_of(self, network_rows: Integers) -> Integers:
        """The places in `factors` of watched rows."""
        return self._place[self._in_period(network_rows)]

    def relaxed(self) -> QuadraticProgram:
        """With the watched rows only."""
        stages, rows = self.stages, self.watched
        is_coupling = rows < len(stages.coupling)
        network_rows = rows[~is_coupling]
        entries = sparse.csr_array(self.factors)[self.factor_of(network_rows)].tocoo()
        columns = entries.col + stages.width * self.period[network_rows][entries.row]
        shape = len(network_rows), stages.lower.size
        of_network = sparse.csr_array((entries.data, (entries.row, columns)), shape=shape)
        stacked = sparse.vstack([stages.coupling.matrix[rows[is_coupling]], of_network], format="csr")
        return QuadraticProgram(
            quadratic=stages.quadratic.ravel(),
            linear=stages.linear.ravel(),
            matrix=stacked[np.argsort(np.argsort(~is_coupling, kind="stable"))],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            lower=stages.lower.ravel(),
            upper=stages.upper.ravel(),
        )

    def spread(self, prices: Floats) -> Floats:
        """The first watched rows' prices, as those of all the rows. One that no bound could earn becomes zero."""
        spread = np.zeros(len(self.row_lower))
        spread[self.watched[: len(prices)]] = prices
        spread[np.abs(np.where(spread > 0, self.row_lower, self.row_upper)) >= TOLERANCES.remote] = 0.0
        return spread

    def by_kind(self, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """All the rows' prices as the coupling's, and by period the balances' and the limits' multipliers ≥ 0."""
        on_coupling, on_network = np.split(prices, [len(self.stages.coupling)])
        on_balances, on_limits = np.hsplit(
            on_network.reshape(len(self.stages.horizon), -1), [self.n_balances]
        )
        return on_coupling, on_balances, 0.0 - on_limits

    def worth(self, prices: Floats) -> Floats:
        """What the rows pay for each variable at these prices. Only watched rows may have one."""
        on_coupling, on_network = np.split(prices, [len(self.stages.coupling)])
        in_use = np.flatnonzero(self._place >= 0)
        of_network = on_network.reshape(-1, self.n_network)[:, in_use] @ self.factors[self._place[in_use]]
        return of_network + (on_coupling @ self.stages.coupling.matrix).reshape(of_network.shape)

    def earnings(self, prices: Floats) -> float:
        """Each row's price times the bound on its side."""
        priced = np.flatnonzero(prices)
        return float(prices[priced] @ np.where(prices > 0, self.row_lower, self.row_upper)[priced])
