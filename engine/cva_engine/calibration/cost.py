"""What a market's calibration and Greeks will cost, from counts alone, so that too large a one is refused at once.

Each constant is a measured cost, rounded up. The simulation's own cost is bounded elsewhere.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from cva_engine.calibration.credit_curves import needed_names
from cva_engine.calibration.pillars import LONGEST_YEARS, is_date
from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.errors import Fault, InputError, Location
from cva_engine.instruments.conventions import MONTHS, WEEKS, Frequency, known_indices, overnight_indices
from cva_engine.instruments.tenors import parse_tenor
from cva_engine.market.quotes import MarketData, Model

MOST_BYTES = 1536 << 20
MOST_SECONDS = 120

_OPERATIONS_A_SECOND = 2e10
_PERIOD_BYTES, _PERIOD_SECONDS = 450, 2.5e-6
_CDS_NODE_BYTES, _CDS_NODE_SECONDS = 250, 1e-6
_ROW_BYTES = 900
"""Of one Greek in a result."""


@dataclass(frozen=True)
class Demand:
    """What is asked of the market."""

    gradient: bool
    credit_rows: bool
    all_rows: bool
    """Of the Hessian."""
    bilateral: bool = False
    bumped: bool = False
    """Whether Greeks are converted by finite differences."""
    reported_years: float = 0.0
    """How far out a pillar can have second-order rows in the result."""
    replicates: int = 32


class _Input(NamedTuple):
    """A curve or a model."""

    location: Location
    years: Sequence[float]
    """Of each quote's end."""
    solved: bool = False
    memory: float = 0.0
    seconds: float = 0.0
    """To calibrate it, and then to differentiate it as often as is asked."""
    further_seconds: float = 0.0


def _years(pillars: Sequence[str], today: date) -> list[float]:
    def one(pillar: str) -> float:
        try:
            months, days = (0, (date.fromisoformat(pillar) - today).days) if is_date(pillar) else parse_tenor(pillar)
        except ValueError:
            return 0.0
        return min(max(months / 12 + days / DAYS_PER_YEAR, 0.0), LONGEST_YEARS)

    known = {pillar: one(pillar) for pillar in set(pillars)}
    return [known[pillar] for pillar in pillars]


def _a_year(frequency: Frequency) -> float:
    return 1 / (MONTHS[frequency] / 12 + WEEKS[frequency] / 52)


def _inputs(
    today: date, currency: str, market: MarketData, model: Model, names: Sequence[str], demand: Demand
) -> Iterator[_Input]:
    indices, pillars = known_indices(market.indices), {}
    for name, curve in market.curves.items():
        rows = [
            *(curve.zero_rates or ()),
            *(curve.quotes or ()),
            *(curve.fx_forwards or ()),
            *(curve.basis_swaps or ()),
        ]
        pillars[name] = years = _years([getattr(row, "pillar", "") for row in rows], today)
        periods = 24 * sum(years[len(years) - len(curve.basis_swaps or ()) :])
        if curve.quotes and (index := indices.get(name)):
            periods = sum(years) * (
                _a_year(index.frequency) + _a_year(curve.fixed_frequency or index.fixed_frequency) / 2
            )
            periods += 260 * sum(year for year, row in zip(years, curve.quotes, strict=True) if row.averaging)
        solved = curve.zero_rates is None
        memory, seconds = _PERIOD_BYTES * periods + solved * 48 * len(years) ** 2, _PERIOD_SECONDS * periods
        yield _Input(("market", "curves", name), years, solved, memory, seconds + solved * 5e-4)

    overnight = overnight_indices(indices)

    def read(code: str, *others: str | None) -> int:
        """The pillars of the curves that a currency's instruments may rest on."""
        chosen = (name for name, curve in market.curves.items() if curve.discounts == code)
        return sum(len(pillars.get(name or "", ())) for name in {overnight.get(code), *chosen, *others})

    knots: dict[str, list[float]] = {}
    for name in needed_names(market.credit, names)[0]:
        credit = market.credit[name]
        own = _years([row.pillar for row in credit.quotes or credit.zero_intensities or ()], today)
        knots[name] = years = own or sorted({year for proxy in credit.proxy or () for year in knots.get(proxy, ())})
        nodes = 3 * len(years) * (8 * max(own, default=0.0) + read(currency) + len(years)) * bool(credit.quotes)
        memory, seconds = _CDS_NODE_BYTES * nodes + 24 * len(years) ** 2, _CDS_NODE_SECONDS * nodes + 5e-4
        if name in model.credit and (rates := model.rates.get(currency)):
            pieces = len(rates.volatilities or ()) + len({q.expiry for q in rates.swaptions or ()}) * (
                rates.fit == "piecewise"
            )
            dates, variables = 3 * (len(years) + 60), len(years) + pieces + 2
            memory += dates * variables * (2000 + 40 * variables * demand.credit_rows)
        yield _Input(("market", "credit", name), years, credit.zero_intensities is None, memory, seconds)

    for code, rates in model.rates.items():
        location = ("model", "rates", code)
        if not rates.swaptions:
            yield _Input(location, _years([step.until for step in rates.volatilities or ()], today) or [0.0])
            continue
        index = indices.get(rates.index or overnight.get(code, ""))
        bonds = (
            sum(_years([quote.tenor for quote in rates.swaptions], today))
            * 3
            * _a_year(index.frequency if index else "1Y")
        )
        unknowns = len({quote.expiry for quote in rates.swaptions}) if rates.fit == "piecewise" else 1
        alone, whole = (
            bonds * n * (14 * n / _OPERATIONS_A_SECOND + 5e-8) for n in (unknowns, unknowns + read(code, rates.index))
        )
        further = whole * 2 * min(unknowns + 1, demand.replicates) * demand.all_rows
        years = _years([quote.expiry for quote in rates.swaptions], today)
        yield _Input(location, years, True, 200 * bonds, 6 * alone + whole + 1e-3, further)


def check_cost(
    today: date, currency: str, market: MarketData, model: Model, names: Sequence[str], demand: Demand
) -> None:
    """Raises InputError, at the input that weighs most, if the memory or the time would pass its limit."""
    inputs = list(_inputs(today, currency, market, model, names, demand))
    if not inputs:
        return
    solved, sides = any(each.solved for each in inputs), 3 if demand.bilateral else 1

    def entries(counts: Sequence[int]) -> tuple[int, int]:
        """The factors, and the rows of the Hessian."""
        factors = sum(counts) + 2 * len(market.fx) + len(model.rates)
        credit = sum(count for count, each in zip(counts, inputs, strict=True) if each.location[1] == "credit")
        return factors, factors if demand.all_rows else credit * demand.credit_rows

    factors, rows = entries([len(each.years) for each in inputs])
    live = entries([min(1 + sum(y <= demand.reported_years for y in each.years), len(each.years)) for each in inputs])
    reported = live[0] * live[1] * sides * (1 + solved) * (demand.reported_years > 0)
    gradient_bytes = (8 + 16 * solved) * factors**2 * demand.gradient
    hessian_bytes = 8 * demand.replicates * rows * factors * (sides + 2 + 2 * solved) + _ROW_BYTES * reported
    memory = sum(each.memory for each in inputs) + gradient_bytes + hessian_bytes

    calibration = sum(each.seconds for each in inputs)
    tangent = sum(each.solved * 6 * len(each.years) ** 2 * factors for each in inputs) / _OPERATIONS_A_SECOND
    conversion = 6 * demand.replicates * rows * factors**2 / _OPERATIONS_A_SECOND
    conversion += sum(each.further_seconds for each in inputs)
    # A bump solves again only what rests on its quote, from a solution that is all but right.
    bumps = demand.bumped * demand.gradient * (factors * calibration / 4 + 2 * sides * rows * (calibration + tangent))
    seconds = calibration + tangent * demand.gradient + sides * conversion + solved * bumps
    if memory <= MOST_BYTES and seconds <= MOST_SECONDS:
        return

    largest = max(inputs, key=lambda each: len(each.years))
    if memory > MOST_BYTES:
        need = f"about {memory / 2**30:,.1f} GiB, and the limit is {MOST_BYTES / 2**30:g}"
        by_greeks, heaviest = gradient_bytes + hessian_bytes > memory / 2, max(inputs, key=lambda each: each.memory)
    else:
        need = f"about {seconds:,.0f} s, and the limit is {MOST_SECONDS}"
        heaviest = max(inputs, key=lambda each: each.seconds + each.further_seconds)
        by_greeks = heaviest.seconds + sides * heaviest.further_seconds < seconds / 2
    at_fault = largest if by_greeks else heaviest
    remedy = f"give fewer pillars or quotes here, where there are {len(at_fault.years):,}, or drop unused curves"
    if memory <= MOST_BYTES and bumps > seconds / 2:
        remedy += ", or use the `implicit` conversion"
    elif rows:
        remedy += ", or do without " + (
            "`rate_gamma`, explain and scenarios" if demand.all_rows else "gammas and hedges"
        )
    asked = f"{rows:,} × {factors:,} second-order Greeks" if rows else f"{factors:,} parameters"
    raise InputError(Fault(at_fault.location, f"a market with {asked} would take {need}: {remedy}"))
