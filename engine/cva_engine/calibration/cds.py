"""Standard credit default swaps in the ISDA model, as QuantLib's `IsdaCdsEngine` values them."""

from datetime import date
from functools import lru_cache

import numpy as np
import QuantLib as ql

from cva_engine.calibration.bootstrap import Ladder, knot_times
from cva_engine.calibration.exponential_sums import ExponentialSums, Linear, Terms, log_discount, side_by_side
from cva_engine.calibration.pillars import is_date, pillar_date
from cva_engine.core.arrays import DAYS_PER_YEAR, Ints
from cva_engine.core.cache import remembered
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.tenors import parse_tenor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
"""Over a quarter, the relative error is 2e-11 at a hazard rate of 10, and it falls as the twelfth power."""
_STEP_IN = 1
_CASH_SETTLEMENT = 3
_ACCRUAL_DAYS = 360


@lru_cache(maxsize=4096)
def cds_maturity(pillar: str, valuation_date: date) -> date:
    """The date itself, or a tenor's maturity under the semi-annual roll of 2015. Raises ValueError if it has none."""
    day = pillar_date(pillar, valuation_date)
    if is_date(pillar):
        return day
    months, days = parse_tenor(pillar)
    if days or months % 3:
        raise ValueError(f"a standard CDS has no tenor {pillar}: give a multiple of 3 months, or the maturity date")
    today = ql.Date(serial(valuation_date))
    return to_date(ql.cdsMaturity(today, ql.Period(months, ql.Months), ql.DateGeneration.CDS2015).serialNumber())


def _roll_days(valuation_date: date, last: date) -> Ints:
    """The starts of the accrual periods, from the running one on, in days from the valuation date."""
    schedule = ql.Schedule(
        ql.Date(serial(valuation_date)),
        ql.Date(serial(last)),
        ql.Period(ql.Quarterly),
        ql.WeekendsOnly(),
        ql.Following,
        ql.Unadjusted,
        ql.DateGeneration.CDS2015,
        False,
    )
    return np.array([day.serialNumber() for day in schedule.dates()[:-1]]) - serial(valuation_date)


@remembered(48)
def cds_ladder(
    valuation_date: date,
    maturities: tuple[date, ...],
    coupons: tuple[float | None, ...],
    loss: float,
    discount_times: tuple[float, ...],
    credit_times: tuple[float, ...] | None = None,
) -> Ladder:
    """Bought protection, quoted by its upfront where it has a coupon, else by its par spread.

    `x` is the zero intensities, then the discount curve. The model observes survival at the start of a day, so it
    reads a period that is paid on day `d` at `d - 1`. With `credit_times`, it is valued on a curve with those knots.
    """
    today, weekdays = serial(valuation_date), calendar("WEEKENDS")
    ends = np.array([serial(day) - today for day in maturities])
    last_pays = weekdays.after(today + ends, 0) - today
    times = knot_times(last_pays + 1)
    credit, discount = side_by_side(credit_times or times, discount_times)
    rolls = _roll_days(valuation_date, maturities[-1])

    # The integrands are smooth between these days.
    knots = np.rint(DAYS_PER_YEAR * np.concatenate([credit.times, discount_times]))
    edges = np.concatenate([[0], rolls - 1, ends, last_pays - 1, knots])
    edges = np.unique(edges.clip(0, max(ends[-1], last_pays[-1] - 1)))
    halves = np.diff(edges)[:, None] / 2
    nodes = (edges[:-1, None] + halves * (1 + _NODES)).ravel()
    widths = (halves * _WEIGHTS).ravel() / DAYS_PER_YEAR

    by_upfront = np.array([coupon is not None for coupon in coupons])
    running = np.array([coupon or 0.0 for coupon in coupons])
    defaults, premiums, rebates = [], [], []
    for cds, (end, last_pay) in enumerate(zip(ends.tolist(), last_pays.tolist(), strict=True)):
        starts = rolls[rolls < end]
        pays = np.append(starts[1:], last_pay)
        # The last period includes its end date, though not in QuantLib when it is the only one. The day is kept when
        # nothing else is left to pay for.
        extra_day = len(starts) > 1 or end == _STEP_IN
        accruals = np.append(starts[1:], end + extra_day) - starts
        current = np.searchsorted(starts, _STEP_IN, side="right") - 1
        premiums.append((np.full(len(starts) - current, cds), pays[current:], accruals[current:]))
        accrued = _STEP_IN - starts[current]
        rebates.append(accrued + (accrued > 0 and 0 < current == len(starts) - 1 and end > _STEP_IN))

        rows = np.arange(np.searchsorted(nodes, max(end, last_pay - 1)))
        days = nodes[rows]
        since = days - starts[np.searchsorted(starts, days + 1) - 1] + 1.5  # with the ISDA model's half day
        defaults.append((np.full(len(rows), cds), rows, days < end, since * (days < last_pay - 1)))

    def premium(cds: Ints, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The plain and quoted amounts of paying for so many days."""
        return -running[cds] * days / _ACCRUAL_DAYS, ~by_upfront[cds] * -days / _ACCRUAL_DAYS

    holder, rows, covered, since = map(np.concatenate, zip(*defaults, strict=True))
    plain, quoted = premium(holder, since * widths[rows])
    density = log_discount(credit, nodes) + log_discount(discount, nodes)
    hazard = Linear(*credit.forward_weights(nodes / DAYS_PER_YEAR))
    terms = [Terms(density, holder, plain + loss * covered * widths[rows], quoted, rows, hazard)]

    holder, pays, accruals = map(np.concatenate, zip(*premiums, strict=True))
    pays, rows = np.unique(pays, return_inverse=True)
    surviving = log_discount(credit, pays - 1) + log_discount(discount, pays)
    terms.append(Terms(surviving, holder, *premium(holder, accruals), rows))

    holder = np.arange(len(ends))
    plain, quoted = premium(holder, -np.array(rebates))
    settlement = np.full(len(ends), weekdays.after(today, _CASH_SETTLEMENT) - today)
    terms.append(Terms(log_discount(discount, settlement), holder, plain, quoted - by_upfront))

    guess = running / loss, np.where(by_upfront, 1 / times, 1.0) / loss
    return Ladder(ExponentialSums(len(ends), len(credit.times) + len(discount_times), terms), times, guess)
