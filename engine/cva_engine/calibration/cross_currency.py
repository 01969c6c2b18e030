"""The FX swaps and cross-currency basis swaps that a foreign discount curve is quoted in."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from cva_engine.calibration.bootstrap import Ladder, knot_times
from cva_engine.calibration.exponential_sums import ExponentialSums, Linear, Terms, log_discount, side_by_side
from cva_engine.calibration.pillars import PillarError
from cva_engine.calibration.swaps import floating_leg, last_payments
from cva_engine.core.arrays import Floats, Ints
from cva_engine.core.cache import remembered
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import CURRENCIES, INDICES, joint_calendar, settlement_calendar
from cva_engine.instruments.days import serial
from cva_engine.instruments.schedules import Rules
from cva_engine.instruments.standard import Periods, leg_periods
from cva_engine.market.state import Curve


@dataclass(frozen=True)
class CrossCurrency:
    """Instruments on one pair, by maturity.

    `x` is the fitted curve, the other currency's discount curve, the overnight curves of the base and quote currencies
    if there are basis swaps, and the log spots whose signed sum is the pair's.
    """

    valuation_date: date
    start: date
    ends: tuple[date, ...]
    is_basis: tuple[bool, ...]
    base: str
    quote: str
    fitted: str
    spread_currency: str
    curve_times: tuple[tuple[float, ...], ...]
    signs: tuple[int, ...]


def _basis_periods(terms: CrossCurrency, positions: Ints) -> dict[str, Periods]:
    indices = [INDICES[CURRENCIES[code].overnight_index] for code in (terms.base, terms.quote)]
    rules = Rules(joint_calendar(*(index.calendar for index in indices)))
    shared = terms.valuation_date, terms.start, [terms.ends[i] for i in positions], rules
    lag = max(index.payment_lag for index in indices)
    legs = {index.currency: leg_periods(*shared, "3M", index.day_count, lag) for index in indices}
    return {code: replace(periods, leg=positions[periods.leg]) for code, periods in legs.items()}


def _exchanging_leg(periods: Periods, projection: Curve, discount: Curve) -> list[Terms]:
    """Lends one unit at the overnight rate."""
    legs, first, counts = np.unique(periods.leg, return_index=True, return_counts=True)
    return [
        *floating_leg(periods, projection, discount),
        Terms(log_discount(discount, periods.start[first]), legs, plain=-1.0),
        Terms(log_discount(discount, periods.end[first + counts - 1]), legs, plain=1.0),
    ]


def _ladder(terms: CrossCurrency, struck_at: Floats | None) -> Ladder:
    today, count = serial(terms.valuation_date), len(terms.ends)
    forwards, swaps = np.flatnonzero(np.logical_not(terms.is_basis)), np.flatnonzero(terms.is_basis)
    rolled = calendar(settlement_calendar(terms.base, terms.quote)).adjusted("modified_following")
    days = rolled[[serial(end) for end in terms.ends]] - today
    periods = _basis_periods(terms, swaps) if len(swaps) else {}
    if periods:
        days[swaps] = last_payments(periods[terms.base], count)[swaps]
    start = np.array([serial(terms.start) - today])
    if days.min() <= start[0]:
        raise PillarError(int(days.argmin()), f"its end rolls back to its start on {terms.start}")
    times = knot_times(days)

    own, other, *overnight = side_by_side(times, *terms.curve_times)
    base, quote = (own, other) if terms.fitted == terms.base else (other, own)
    size = count + sum(map(len, terms.curve_times)) + len(terms.signs)
    spot = Linear(np.arange(size - len(terms.signs), size)[None], np.array([terms.signs], dtype=np.float64))
    near_rate = spot + log_discount(base, start) - log_discount(quote, start)

    def at_near_rate(group: Terms, power: int) -> Terms:
        """Scales by the rate of the first exchange: a quoted instrument's follows the market, a traded one's stays."""
        if struck_at is None:
            return replace(group, exponent=group.exponent + (near_rate if power > 0 else -near_rate))
        return replace(group, plain=group.plain * np.exp(power * near_rate.at(struck_at)[0]))

    near, far = start.repeat(len(forwards)), days[forwards]
    groups = [
        Terms(log_discount(base, far) + spot, forwards, plain=1.0),
        Terms(log_discount(base, near) + spot, forwards, plain=-1.0),
        at_near_rate(Terms(log_discount(quote, near), forwards, plain=1.0), 1),
        at_near_rate(Terms(log_discount(quote, far), forwards, plain=-1.0), 1),
        Terms(log_discount(quote, far), forwards, quoted=-1.0),
    ]
    if periods:
        legs = [(periods[terms.base], overnight[0], base), (periods[terms.quote], overnight[1], quote)]
        power = 1 if terms.spread_currency == terms.base else -1
        paid, received = legs[::power]
        groups += [replace(group, plain=-group.plain) for group in _exchanging_leg(*paid)]
        groups.append(Terms(log_discount(paid[2], paid[0].pay), paid[0].leg, quoted=-paid[0].accrual))
        for group in _exchanging_leg(*received):
            groups.append(at_near_rate(replace(group, exponent=group.exponent + (-spot if power > 0 else spot)), power))
    return Ladder(ExponentialSums(count, size, groups), times, (0.0, 0.0))


@remembered(32)
def cross_currency_ladder(terms: CrossCurrency) -> Ladder:
    """An FX swap buys one unit of the base currency at the far date, and is valued in the quote currency.

    A basis swap pays the spread on one unit of the spread's currency, and is valued in that currency.
    """
    return _ladder(terms, None)


def traded_cross_currency(terms: CrossCurrency, x: Floats) -> ExponentialSums:
    """The same instruments once traded in the market `x`, which fixes the ratio of their notionals."""
    return _ladder(terms, x).sums
