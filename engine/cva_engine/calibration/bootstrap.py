"""A curve that reprices one instrument per pillar."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtrs
from scipy.optimize import brentq

from cva_engine.calibration.exponential_sums import ExponentialSums
from cva_engine.calibration.pillars import PillarError, Point
from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.core.cache import remembered
from cva_engine.errors import Fault, InputError

_ITERATIONS = 40
_LAST_STEP = 1e-9
"""Newton's method squares the error, so after a step this small only rounding is left."""
_ROUNDING = 1e-14
_AT_THE_BOUND = 1e-10
"""How far a quote may miss on the wrong side of a bound: a quote made from a zero hazard has been rounded."""
_NO_INFORMATION = 1e-13


class Range(NamedTuple):
    """What a forward rate or hazard rate may be, and what to say of a quote that needs less or more."""

    low: float
    high: float
    too_low: str
    too_high: str


RATES = Range(-1.0, 2.0, "a forward rate below -100%", "a forward rate above 200%")
HAZARDS = Range(0.0, 50.0, "a negative hazard rate", "a hazard rate above 50 a year")


def knot_times(days: Ints) -> Floats:
    """The last day that each instrument depends on, in years. Raises PillarError unless they increase."""
    if len(clashes := np.flatnonzero(np.diff(days) <= 0)):
        raise PillarError(
            int(clashes[0]) + 1, "its last payment rolls to no later than the previous pillar's: keep one"
        )
    return days / DAYS_PER_YEAR


@dataclass(frozen=True)
class Ladder:
    """Instruments by maturity, each depending on the curve up to its own knot only. That curve comes first in `x`.

    A value is that of one unit of notional to the party who pays the quote.
    """

    sums: ExponentialSums
    times: Floats
    guess: tuple[Floats | float, Floats | float]
    """Intercept and slope of a rough zero rate as a function of the quote."""
    identity: object = field(default_factory=object)
    """Stands for the ladder in a key without keeping it in memory."""

    @property
    def nbytes(self) -> int:
        return self.sums.nbytes


def _newton(ladder: Ladder, x: Floats, quotes: Floats, allowed: Range) -> bool:
    """Moves all pillars at once, in place. The Jacobian is triangular, so a bad quote spoils only later pillars."""
    times = ladder.times
    zero_rates = x[: len(times)]
    widths = np.diff(times, prepend=0.0)

    def move(to: Floats) -> None:
        forwards = to * times
        forwards[1:] -= forwards[:-1].copy()
        forwards /= widths
        if forwards.min() < allowed.low or forwards.max() > allowed.high:
            to = np.cumsum(forwards.clip(allowed.low, allowed.high) * widths) / times
        zero_rates[:] = to

    move(zero_rates)
    for _ in range(_ITERATIONS):
        values, jacobian, _ = ladder.sums.linearise(x, quotes)
        step, singular = dtrtrs(jacobian[:, : len(times)], values, lower=1)
        size = np.abs(step).max()
        if singular or not size < 1e30:
            break
        move(zero_rates - step)
        if size < _LAST_STEP:
            return bool(np.abs(jacobian.diagonal()).min() > _NO_INFORMATION)
    return False


def _one_by_one(ladder: Ladder, x: Floats, quotes: Floats, allowed: Range) -> None:
    """Brackets each pillar in turn, in place: slow, but it finds any root in range, or the quote that has none."""
    times = ladder.times
    widths = np.diff(times, prepend=0.0)
    forwards = np.diff(x[: len(times)] * times, prepend=0.0) / widths

    def miss(forward: float, pillar: int) -> float:
        forwards[pillar] = forward
        x[: len(times)] = np.cumsum(forwards * widths) / times
        return float(ladder.sums.value(x, quotes)[pillar])

    misses = np.abs(ladder.sums.value(x, quotes))
    first = int(np.argmin(np.append(misses < _ROUNDING, False)))
    for pillar in range(first, len(times)):
        low, high = miss(allowed.low, pillar), miss(allowed.high, pillar)
        if abs(high - low) < _NO_INFORMATION:
            raise PillarError(pillar, "")
        if low * high < 0:
            miss(brentq(miss, allowed.low, allowed.high, (pillar,), xtol=1e-16, maxiter=200, disp=False), pillar)
        elif abs(low) <= _AT_THE_BOUND:
            miss(allowed.low, pillar)
        else:
            raise PillarError(pillar, allowed.too_low if (low > 0) == (high > low) else allowed.too_high)
    if len(flat := np.flatnonzero(~(np.abs(ladder.sums.linearise(x, quotes)[1].diagonal()) > _NO_INFORMATION))):
        raise PillarError(int(flat[0]), "")


def _solve(ladder: Ladder, start: Floats, inputs: Floats, quotes: Floats, allowed: Range) -> Floats:
    x = np.concatenate([start, inputs])
    with np.errstate(all="ignore"):
        if not _newton(ladder, x, quotes, allowed):
            _one_by_one(ladder, x, quotes, allowed)
    return x[: len(start)].copy()


@remembered(8, key=lambda ladder, inputs, quotes, allowed: (ladder.identity, inputs.tobytes(), quotes.tobytes()))
def _solve_afresh(ladder: Ladder, inputs: Floats, quotes: Floats, allowed: Range) -> Floats:
    intercept, slope = ladder.guess
    return _solve(ladder, intercept + slope * quotes, inputs, quotes, allowed)


@dataclass(frozen=True)
class Bootstrap:
    """A ladder, placed among a market's parameters and quotes."""

    ladder: Ladder
    allowed: Range
    solves: Ints
    reads: Ints
    """The parameters behind the rest of `x`. One may occur twice."""
    quotes: Ints
    points: Sequence[Point]

    def solve(self, values: Floats, quotes: Floats, nearby: bool) -> Floats:
        inputs, quoted = values[self.reads], quotes[self.quotes]
        try:
            if nearby:
                # The equations are smooth through a zero hazard, so a bump may cross it.
                return _solve(self.ladder, values[self.solves], inputs, quoted, self.allowed._replace(low=RATES.low))
            return _solve_afresh(self.ladder, inputs, quoted, self.allowed)
        except PillarError as error:
            raise InputError(self._fault(error, quoted[error.position])) from None

    def _fault(self, error: PillarError, quote: float) -> Fault:
        point = self.points[error.position]
        since = self.points[error.position - 1].pillar if error.position else "today"
        cause = (
            f"it implies {error} between {since} and {point.pillar}. Check it against the quotes before it"
            if str(error)
            else f"nothing of value is left after {since}, so it fixes no rate. Check the quotes before it, or drop it"
        )
        return Fault(point.location, f"no curve fits the {point.pillar} quote of {quote:g}: {cause}")

    def stage(self, values: Floats, quotes: Floats) -> "BootstrapStage":
        columns = np.concatenate([self.solves, self.reads])
        places = np.concatenate([columns, len(values) + self.quotes])
        return BootstrapStage(
            self.solves, self.ladder.sums, values[columns], quotes[self.quotes], places, len(values) + len(quotes)
        )


@dataclass(frozen=True)
class BootstrapStage:
    solves: Ints
    sums: ExponentialSums
    x: Floats
    quotes: Floats
    places: Ints
    """Where `x` and then the quotes stand in `z`."""
    size: int

    def jacobian(self) -> Floats:
        _, slopes, by_quote = self.sums.linearise(self.x, self.quotes)
        return scattered(np.hstack([slopes, np.diag(by_quote)]), self.places, self.size)

    def curvature(self, weights: Floats, left: Floats, right: Floats) -> Floats:
        if not left[self.places].any():
            return np.zeros((len(weights), left.shape[1], right.shape[1]))
        return self.sums.curvature(self.x, self.quotes, weights, left[self.places], right[self.places])


def scattered(local: Floats, places: Ints, size: int) -> Floats:
    """Adds each column of `local` at its place in a matrix of `size` columns."""
    entries = np.arange(len(local))[:, None] * size + places
    return np.bincount(entries.ravel(), local.ravel(), len(local) * size).reshape(len(local), size).astype(np.float64)
