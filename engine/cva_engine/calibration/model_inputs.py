"""Adds the parameters of the rate and FX models to a market under construction."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from math import log

import numpy as np

from cva_engine.calibration.best_fit import BestFit
from cva_engine.calibration.curve_inputs import at_pillars, knots
from cva_engine.calibration.layout import Layout
from cva_engine.calibration.pillars import Point, in_order, is_date, pillar_date, years
from cva_engine.calibration.swaptions import swaption_set
from cva_engine.core.arrays import BASIS_POINT, Floats, Ints
from cva_engine.errors import Fault, InputError, Location
from cva_engine.instruments.calendars import calendar
from cva_engine.instruments.conventions import Index
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.tenors import Tenor, parse_tenor
from cva_engine.market.state import Curve, Factor, FxPair, HullWhite


def _volatility(owner: str, pillar: str = "") -> Factor:
    stem = f"volatility/{owner}"
    return Factor("volatility", f"{stem}/{pillar}" if pillar else stem, BASIS_POINT, stem if pillar else None)


def _mean_reversion(currency: str) -> Factor:
    return Factor("mean_reversion", f"mean_reversion/{currency}", BASIS_POINT)


def _negative_volatilities(columns: Ints, points: Sequence[Point], values: Floats) -> list[Fault]:
    return [
        Fault(point.location, f"a volatility cannot be negative, as {values[column]:g} is")
        for column, point in zip(columns.tolist(), points, strict=True)
        if values[column] < 0
    ]


def _add_volatilities(layout: Layout, owner: str, points: Sequence[Point]) -> Ints:
    columns = layout.add_given([_volatility(owner, point.pillar) for point in points], [p.value for p in points])
    layout.checks.append(partial(_negative_volatilities, columns, points))
    return columns


def add_pair(layout: Layout, pair: str, spot: float, volatility: Point | None) -> None:
    log_spot = int(layout.add_given([Factor("fx", f"fx/{pair}", 0.01)], [log(spot)])[0])
    layout.pairs[pair] = FxPair(log_spot, int(_add_volatilities(layout, pair, [volatility])[0]) if volatility else None)


def add_hull_white(layout: Layout, currency: str, mean_reversion: float, volatilities: Sequence[Point]) -> None:
    """A constant volatility is one point with an empty pillar."""
    dates: tuple[date, ...] = ()
    if volatilities[0].pillar:
        volatilities, dates = in_order(volatilities, layout.valuation_date)
    columns = _add_volatilities(layout, currency, volatilities)
    column = int(layout.add_given([_mean_reversion(currency)], [mean_reversion])[0])
    layout.rates[currency] = HullWhite(column, columns, years(layout.valuation_date, dates[:-1]))


def _in_grid(
    index: Index, today: date, quotes: Sequence[tuple[Point, str]]
) -> dict[tuple[date, Tenor], tuple[Point, str]]:
    """The quotes by expiry and tenor, in that order."""
    rolled = calendar(index.calendar).adjusted("modified_following")
    grid: dict[tuple[date, Tenor], tuple[Point, str]] = {}
    faults = []
    for point, tenor in quotes:
        at_fault = point
        try:
            expiry = pillar_date(point.pillar, today)
            if not is_date(point.pillar) and (expiry := to_date(rolled[serial(expiry)])) <= today:
                raise ValueError(f"{point.pillar} rolls back to {expiry}, and an expiry must be after {today}")
            at_fault = point._replace(key="tenor")
            pillar_date(pillar_date(tenor, expiry).isoformat(), today)
            other, other_tenor = grid.setdefault((expiry, parse_tenor(tenor)), (point, tenor))
            if other is not point:
                raise ValueError(
                    f"{point.pillar}x{tenor} is the same swaption as {other.pillar}x{other_tenor}: keep one"
                )
        except ValueError as error:
            faults.append(at_fault.pillar_fault(str(error)))
    if faults:
        raise InputError(*faults)
    return dict(sorted(grid.items()))


def add_fitted_hull_white(
    layout: Layout,
    index: Index,
    quotes: Sequence[tuple[Point, str]],
    *,
    mean_reversion: float | None,
    piecewise: bool,
    projection: Curve,
    discount: Curve,
    location: Location,
) -> None:
    """Each quote is a volatility at an expiry, and the swap's tenor. A mean reversion of None is fitted too."""
    currency, grid = index.currency, _in_grid(index, layout.valuation_date, quotes)
    points = [point for point, _ in grid.values()]
    with at_pillars([point._replace(key="tenor") for point in points]):
        swaptions = swaption_set(
            index, layout.valuation_date, tuple(grid), piecewise, knots(projection), knots(discount)
        )
    expiries = {expiry: point.pillar for (expiry, _), (point, _) in grid.items()}
    factors = [_volatility(currency, pillar) for pillar in (expiries.values() if piecewise else [""])]
    if len(grid) < len(factors) + (mean_reversion is None):
        message = (
            f"{len(factors) + 1} parameters cannot be fitted to {len(grid)} of these quotes: "
            "give `mean_reversion`, or add a swaption with another tenor"
        )
        raise InputError(Fault(location, message))

    volatilities = layout.add_parameters(factors)
    reads = np.concatenate([projection.columns, discount.columns])
    if mean_reversion is None:
        column = layout.add_parameters([_mean_reversion(currency)])
        solves = np.concatenate([volatilities, column])
    else:
        column = layout.add_given([_mean_reversion(currency)], [mean_reversion])
        solves, reads = volatilities, np.concatenate([column, reads])
    quoted = [_volatility(currency, f"{point.pillar}x{tenor}") for point, tenor in grid.values()]
    positions = layout.add_quotes(quoted, [point.value for point in points])
    layout.steps.append(BestFit(swaptions, solves, reads, positions, currency, location))
    layout.rates[currency] = HullWhite(int(column[0]), volatilities, swaptions.steps, mean_reversion is None)
