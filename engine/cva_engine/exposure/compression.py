"""Chooses how a netted book is compressed, and at which past dates its paths must be known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.exposure import running
from cva_engine.exposure.netting import Flows, Netted, begins, is_overnight
from cva_engine.exposure.nodes import Nodes
from cva_engine.exposure.parts import FlowValues, ValuedTable
from cva_engine.exposure.proxies import Proxies, Table
from cva_engine.exposure.roster import EMPTY, Roster, most_at_once

TOLERANCE = 5e-5
"""On `running.interpolation_error`. It grows in step with the bands beyond four, as their cost does."""
_BANDS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_MOST_OPTION_DATES = 160
_MOST_EXACT_DATES = 200


@dataclass(frozen=True)
class Dynamics:
    """What compression needs to know of a currency's model."""

    driver: int
    mean_reversion: float
    largest_volatility: float


class PastDates:
    """Days on which the path matters, each for as long as something that fixed on it is still to be paid."""

    def __init__(self, days: Ints, until: Ints) -> None:
        keep = (days > 0) & (days < until)
        self.days, which = np.unique(days[keep], return_inverse=True)
        self.until = np.zeros_like(self.days)
        np.maximum.at(self.until, which, until[keep])
        self.count = most_at_once(self.days, self.until)

    def joined(self, other: "PastDates") -> "PastDates":
        return PastDates(np.concatenate([self.days, other.days]), np.concatenate([self.until, other.until]))

    def thinned(self, most: int) -> tuple["PastDates", int]:
        """The days moved to a grid as fine as fits, and its spacing. What fixed in between is valued given the grid."""
        dates, spacing = self, 1
        while dates.count > most:
            spacing += 1 + spacing // 8
            earlier = self.days // spacing * spacing
            dates = PastDates(np.concatenate([earlier, earlier + spacing]), np.tile(self.until, 2))
        return dates, spacing


def _fixing_dates(flows: Flows, leave: Ints, lag: int) -> PastDates:
    days = np.concatenate([begins(flows), flows["fixing"]])
    leave = np.tile(leave, 2)
    return PastDates(days, np.where(days < leave, leave + lag, 0))


class Compression:
    """The proxies of a netted book at τ and, `lag` days earlier, at the last margin call.

    With `exact`, no coupon is interpolated and no date is moved, whatever that costs: this is for checking.
    """

    def __init__(self, netted: Netted, dynamics: Mapping[int, Dynamics], lag: int, exact: bool = False) -> None:
        flows = netted.linear
        begin, pay = begins(flows), flows["pay"].astype(np.int64)
        by_currency = {c: rows for c in dynamics if len(rows := np.flatnonzero(flows["currency"] == c))}

        options = netted.book.options
        exercise = PastDates(
            options["expiry"], np.where(options["expiry"] < options["until"], options["until"] + lag, 0)
        )
        optional = _fixing_dates(netted.optional, netted.leaves[len(flows) :], lag).joined(exercise)
        self.warnings = []
        if not exact and (wanted := optional.count) > _MOST_OPTION_DATES:
            optional, spacing = optional.thinned(_MOST_OPTION_DATES)
            self.warnings.append(
                f"The options need each path at {wanted} past dates, which is over {_MOST_OPTION_DATES}, so exercise "
                f"and fixings are resolved to {spacing} days. That can understate exposure, most where options "
                "offset each other, and the intervals do not include it."
            )

        self.bands, self.error = 0, 0.0
        if not exact and (needed := _fixing_dates(flows, pay, lag).count) > 2 * _BANDS[0]:
            self._choose_bands(needed, [(flows[rows], dynamics[c].mean_reversion) for c, rows in by_currency.items()])
        aged = (begin < pay) & (pay - begin <= running.OLDEST) & bool(self.bands)
        self._past = _fixing_dates(flows[~aged], pay[~aged], lag).joined(optional)
        if self._past.count > _MOST_EXACT_DATES:
            message = (
                f"coupons that run for over {running.OLDEST} days need the path at {self._past.count} dates at once, "
                f"and the limit is {_MOST_EXACT_DATES}. Use annual or shorter coupons for some of them"
            )
            raise InputError(Fault(("trades",), message))
        self._roster = Roster(self._past.days, self._past.until)
        self._lag = lag
        self._valued: tuple[FlowValues, list[list[ValuedTable]]] | None = None
        self.jump_days: Ints = np.unique(np.concatenate([netted.leaves, netted.leaves + lag]))
        """The days on which the expected exposure jumps: payments, and the margin calls that follow them."""

        self.views: list[list[Table]] = [[] for _ in range(1 + bool(lag))]
        for currency, rows in by_currency.items():
            model = dynamics[currency]
            leave = np.where(aged, pay, begin)[rows]
            shared: list[Proxies] = [
                Nodes(model.driver, flows, rows, leave, model.mean_reversion, model.largest_volatility)
            ]
            if len(singles := rows[leave < pay[rows]]):
                shared.append(running.Exact(model.driver, flows, singles))
            sorts = [rows[aged[rows] & (is_overnight(flows[rows]) == sort)] for sort in (True, False)]
            for tables, lead in zip(self.views, (lag, 0), strict=False):
                edges = running.band_edges(self.bands or 1, lead)
                own = [
                    running.Aged(model.driver, flows, sort, edges, model.mean_reversion) for sort in sorts if len(sort)
                ]
                tables.append(Table(shared + own, len(netted.flows)))

    def _choose_bands(self, exact_dates: int, books: Sequence[tuple[Flows, float]]) -> None:
        """The fewest bands that meet the tolerance, or none where exact simulation is as cheap."""
        for bands in _BANDS:
            if exact_dates <= 2 * bands:
                return
            error = max(running.interpolation_error(flows, speed, bands) for flows, speed in books)
            if error <= TOLERANCE * max(1, bands / 4):
                break
        self.bands, self.error = bands, error

    @property
    def claim_count(self) -> int:
        return max(sum(group.claim_count for table in view for group in table.groups) for view in self.views)

    def valued(self, flows: FlowValues) -> list[list[ValuedTable]]:
        """The views on a market. The last is kept, so that a move in credit or volatility alone redoes none of it."""
        last = self._valued
        if last is None or not last[0].equals(flows):
            last = self._valued = flows, [[ValuedTable(table, flows) for table in view] for view in self.views]
        return last[1]

    def past_dates(self, days: Floats) -> Floats:
        """`[day, date]`, in no order, and zero where none is needed."""
        seated = self._roster.at(days)
        dates = [np.where(seated == EMPTY, 0.0, self._past.days[seated])]
        if self.bands:
            dates.append(running.start_dates(days, running.band_edges(self.bands, self._lag))[:, 1:])
        elif self._lag:
            dates.append(np.maximum(days[:, None] - self._lag, 0.0))
        return np.concatenate(dates, axis=1)


_last: WeakKeyDictionary[Netted, tuple[object, Compression]] = WeakKeyDictionary()


def compressed(netted: Netted, dynamics: tuple[Dynamics, ...], lag: int, exact: bool) -> Compression:
    """`dynamics` follows the book's currencies. A book keeps its last compression for as long as it is itself kept."""
    key, last = (dynamics, lag, exact), _last.get(netted)
    if last is None or last[0] != key:
        last = _last[netted] = key, Compression(netted, dict(enumerate(dynamics)), lag, exact)
    return last[1]
