"""Adds each kind of rate curve and credit curve to a market under construction."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from cva_engine.calibration.bootstrap import HAZARDS, RATES, Bootstrap, Ladder
from cva_engine.calibration.cds import cds_ladder, cds_maturity
from cva_engine.calibration.cross_currency import CrossCurrency, cross_currency_ladder, traded_cross_currency
from cva_engine.calibration.hedges import Contract, Tradable
from cva_engine.calibration.layout import Layout
from cva_engine.calibration.pillars import PillarError, Point, in_order, years
from cva_engine.calibration.swaps import swap_ladder
from cva_engine.core.arrays import BASIS_POINT, Floats, Ints
from cva_engine.errors import Fault, InputError, Location
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import CURRENCIES, Index, settlement_calendar
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.standard import fx_spot_date, spot_date
from cva_engine.market.currencies import routes_to
from cva_engine.market.state import Credit, Curve, Factor, Kind

_ROUNDING = 1e-13


def _factors(kind: Kind, name: str, points: Sequence[Point], unit: float = BASIS_POINT) -> list[Factor]:
    group = f"{kind}/{name}"
    return [Factor(kind, f"{group}/{point.pillar}", unit, group) for point in points]


def knots(curve: Curve) -> tuple[float, ...]:
    return tuple(curve.times.tolist())


@contextmanager
def at_pillars(points: Sequence[Point]) -> Iterator[None]:
    """Turns a fault of an instrument's dates into one of its pillar."""
    try:
        yield
    except PillarError as error:
        raise InputError(points[error.position].pillar_fault(str(error))) from None


def _bootstrap(
    layout: Layout,
    ladder: Ladder,
    points: Sequence[Point],
    reads: Sequence[Ints],
    factors: Sequence[Factor],
    quote_factors: Sequence[Factor],
) -> Bootstrap:
    step = Bootstrap(
        ladder,
        HAZARDS if factors[0].kind == "credit" else RATES,
        layout.add_parameters(factors),
        np.concatenate([np.empty(0, np.int64), *reads]),
        layout.add_quotes(quote_factors, [point.value for point in points]),
        points,
    )
    layout.steps.append(step)
    return step


def add_zero_curve(layout: Layout, name: str, points: Sequence[Point]) -> None:
    points, dates = in_order(points, layout.valuation_date)
    columns = layout.add_given(_factors("rate", name, points), [point.value for point in points])
    layout.curves[name] = Curve(years(layout.valuation_date, dates), columns)


def add_swap_curve(
    layout: Layout, index: Index, points: Sequence[Point], discount: Curve | None, fixing: float | None
) -> None:
    """With no `discount`, the swaps are discounted on the curve that they fix. `fixing` is today's, if it is known."""
    start = spot_date(index, layout.valuation_date)
    points, ends = in_order(points, start)
    with at_pillars(points):
        ladder = swap_ladder(index, layout.valuation_date, start, ends, knots(discount) if discount else None, fixing)
    factors = _factors("rate", index.name, points)
    step = _bootstrap(layout, ladder, points, [discount.columns] if discount else [], factors, factors)
    layout.curves[index.name] = Curve(ladder.times, step.solves)
    layout.tradables.append(Tradable(step, [Contract("swap", index.currency, index.currency)] * len(points)))


def _check_points(spot: float, forwards: Sequence[tuple[Point, float]]) -> None:
    """Catches pips: no two interest rates differ by 100% a year, nor does a forward stray twentyfold from its spot."""
    faults = [
        Fault(
            point.location,
            f"{point.value:g} is too far from a spot of {spot:g}. Decimals are expected: "
            f"{point.value:g} pips are {point.value / 1e4:g}, or {point.value / 100:g} for a pair quoted in JPY",
        )
        for point, time in forwards
        if point.value <= -spot or abs(math.log1p(point.value / spot)) > min(time, 3.0)
    ]
    if faults:
        raise InputError(*faults)


def add_cross_currency_curve(
    layout: Layout,
    name: str,
    *,
    pair: str,
    currency: str,
    forwards: Sequence[Point],
    basis_swaps: Sequence[Point],
    spread_currency: str,
    spot_lag: int | None,
) -> None:
    """The curve that discounts `currency`.

    The layout must hold the pair's rate and its other currency's discount curve, and for basis swaps both overnight
    curves.
    """
    today, base, quote = layout.valuation_date, pair[:3], pair[3:]
    start = fx_spot_date(base, quote, today)
    if spot_lag is not None:
        start = to_date(int(calendar(settlement_calendar(base, quote)).after(serial(today), spot_lag)))
    points, ends = in_order([*forwards, *basis_swaps], start)
    swaps = set(basis_swaps)
    is_basis = tuple(point in swaps for point in points)
    names = [layout.discounting[quote if currency == base else base]]
    names += [CURRENCIES[code].overnight_index for code in (base, quote) if swaps]
    curves = [layout.curves[other] for other in names]
    route = routes_to(quote, layout.pairs)[base]
    times, signs = tuple(map(knots, curves)), tuple(route.values())
    terms = CrossCurrency(today, start, ends, is_basis, base, quote, currency, spread_currency, times, signs)
    with at_pillars(points):
        ladder = cross_currency_ladder(terms)
    spot = math.exp(sum(sign * layout.given(layout.pairs[link].log_spot) for link, sign in route.items()))
    _check_points(spot, [row for row in zip(points, ladder.times, strict=True) if row[0] not in swaps])

    reads = [*(curve.columns for curve in curves), np.array([layout.pairs[link].log_spot for link in route])]
    factors = _factors("rate", name, points)
    # Forward points are not rates, so they stay out of the curve's parallel shift.
    quoted = [factor if basis else replace(factor, group=None) for factor, basis in zip(factors, is_basis, strict=True)]
    step = _bootstrap(layout, ladder, points, reads, factors, quoted)
    layout.curves[name] = Curve(ladder.times, step.solves)
    kinds = Contract("fx_forward", base, quote), Contract("basis_swap", spread_currency, spread_currency)
    contracts = [kinds[basis] for basis in is_basis]
    layout.tradables.append(Tradable(step, contracts, traded=partial(traded_cross_currency, terms)))


def _negative_hazards(curve: Curve, points: Sequence[Point], values: Floats) -> list[Fault]:
    intensities = values[curve.columns]
    integrals = np.concatenate([[0.0], intensities * curve.times])
    return [
        Fault(
            points[i].location,
            f"the {points[i].pillar} zero intensity of {intensities[i]:g} implies a negative hazard rate after "
            f"{points[i - 1].pillar if i else 'today'}: it must be at least {integrals[i] / curve.times[i]:.6g}",
        )
        for i in np.flatnonzero(integrals[1:] < integrals[:-1] * (1 - _ROUNDING)).tolist()
    ]


def add_zero_intensities(layout: Layout, name: str, recovery: float, points: Sequence[Point]) -> None:
    points, dates = in_order(points, layout.valuation_date)
    factors = _factors("credit", name, points, BASIS_POINT / (1 - recovery))
    curve = Curve(years(layout.valuation_date, dates), layout.add_given(factors, [point.value for point in points]))
    layout.credit[name] = Credit(curve, recovery)
    layout.checks.append(partial(_negative_hazards, curve, points))


def add_cds_curve(
    layout: Layout, name: str, recovery: float, points: Sequence[Point], coupons: Mapping[Location, float]
) -> None:
    """A point whose location has a coupon is an upfront, and any other a par spread."""
    points, maturities = in_order(points, layout.valuation_date, cds_maturity)
    discount = layout.curves.get(layout.discounting.get(layout.currency, ""))
    if discount is None:  # it has a fault of its own
        return
    running = tuple(coupons.get(point.location) for point in points)
    with at_pillars(points):
        ladder = cds_ladder(layout.valuation_date, maturities, running, 1 - recovery, knots(discount))
    factors = _factors("credit", name, points, BASIS_POINT / (1 - recovery))
    step = _bootstrap(layout, ladder, points, [discount.columns], factors, _factors("credit", name, points))
    layout.credit[name] = Credit(Curve(ladder.times, step.solves), recovery)
    contracts = [Contract("cds", layout.currency, layout.currency, coupon is not None) for coupon in running]
    layout.tradables.append(Tradable(step, contracts, name))
    if 0 < len(coupons) < len(points):
        layout.warnings.append(
            f"The quotes of {name} mix spreads and upfronts, so its parallel market Greeks add 1 bp of each kind."
        )
    if any(point.value > 1 for point in points):
        layout.warnings.append(f"{name} has a CDS spread above 10,000 bp. Decimals are expected: 1.25% is 0.0125.")
