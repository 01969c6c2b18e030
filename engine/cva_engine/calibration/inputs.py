"""From a desk's quotes and model to a calibrated market."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from cva_engine.calibration import curve_inputs, model_inputs
from cva_engine.calibration.calibration import Calibration
from cva_engine.calibration.layout import Layout
from cva_engine.calibration.pillars import Point
from cva_engine.errors import Fault, InputError, Location
from cva_engine.instruments.conventions import CURRENCIES, INDICES
from cva_engine.market import currencies
from cva_engine.market.quotes import SWAP_CONVENTIONS, CreditCurve, MarketData, Model, RateCurve, RateModel
from cva_engine.market.state import Curve, Factor


def calibrate(
    valuation_date: date,
    currency: str,
    market: MarketData,
    model: Model,
    names: Sequence[str],
    extra: Sequence[tuple[Factor, float]] = (),
) -> Calibration:
    """Calibrates every rate curve and model, and the credit curves of `names`. `extra` parameters are appended last.

    Raises InputError with every fault found. What only trades could need is left out when the request lacks it.
    """
    layout = Layout(valuation_date, currency)
    _add_fx(layout, market, model)
    curves = _Curves(layout, market)
    for name in market.curves:
        curves.add(name)
    for name in dict.fromkeys(names):
        with layout.noting_faults():
            _add_credit(layout, name, market.credit.get(name))
    if currency not in model.rates:
        message = f"the reporting currency {currency} needs a model here. Its volatility may be zero"
        layout.faults.append(Fault(("model", "rates"), message))
    for code, rates in model.rates.items():
        with layout.noting_faults():
            _add_rate_model(layout, curves, code, rates)
    with layout.noting_faults():
        layout.correlations, warnings = currencies.correlations(model.correlations, model.rates, market.fx)
        layout.warnings += warnings
    layout.add_given([factor for factor, _ in extra], [value for _, value in extra])
    return layout.calibrate()


def _points(rows: Sequence[Any] | None, location: Location, field: str, key: str = "pillar") -> list[Point]:
    return [
        Point(getattr(row, key), getattr(row, field), (*location, i, field), key) for i, row in enumerate(rows or ())
    ]


def _add_fx(layout: Layout, market: MarketData, model: Model) -> None:
    spots = market.fx
    volatilities: dict[str, Point] = {}
    for pair, given in model.fx.items():
        if (listed := currencies.as_listed(pair, spots)) is None:
            layout.warnings.append(f"The volatility of {pair} has no effect: the pair is not in market.fx.")
        elif listed[0] in volatilities:
            layout.faults.append(Fault(("model", "fx", pair), "this pair is also given the other way round: keep one"))
        else:
            volatilities[listed[0]] = Point("", given.volatility, ("model", "fx", pair, "volatility"))
    with layout.noting_faults():
        currencies.check_tree(spots)
    for pair, spot in spots.items():
        model_inputs.add_pair(layout, pair, spot, volatilities.get(pair))
    layout.routes = {code: route for code, route in currencies.routes_to(layout.currency, spots).items() if route}


def _overnight(currency: str) -> str | None:
    return CURRENCIES[currency].overnight_index if currency in CURRENCIES else None


def _discount_remedy(currency: str) -> str:
    named = f"the curve {_overnight(currency)}, or " if currency in CURRENCIES else ""
    return f'add {named}a curve with `"discounts": "{currency}"` to market.curves'


class _Curves:
    """Adds rate curves to a layout, each after those that it rests on."""

    def __init__(self, layout: Layout, market: MarketData) -> None:
        self._layout = layout
        self._market = market
        self._started: set[str] = set()
        self._waiting: list[str] = []
        chosen: dict[str, str] = {}
        for name, curve in market.curves.items():
            location = ("market", "curves", name, "discounts")
            if curve.discounts is None:
                if name not in INDICES and curve.quotes is None:
                    layout.warnings.append(f"The curve {name} has no effect: it names no index and discounts nothing.")
            elif name in INDICES and INDICES[name].currency != curve.discounts:
                message = f"{name} is an index of {INDICES[name].currency}, so it cannot discount {curve.discounts}"
                layout.faults.append(Fault(location, message))
            elif chosen.setdefault(curve.discounts, name) != name:
                layout.faults.append(Fault(location, f"{chosen[curve.discounts]} already discounts {curve.discounts}"))
        usual = {code: row.overnight_index for code, row in CURRENCIES.items() if row.overnight_index in market.curves}
        layout.discounting = usual | chosen
        self._cleared = chosen | usual
        if layout.currency not in layout.discounting:
            message = f"nothing discounts the reporting currency {layout.currency}: {_discount_remedy(layout.currency)}"
            layout.faults.append(Fault(("market", "curves"), message))

    def add(self, name: str) -> None:
        if name not in self._started:
            self._started.add(name)
            self._waiting.append(name)
            with self._layout.noting_faults():
                self._build(name, self._market.curves[name], ("market", "curves", name))
            self._waiting.pop()

    def need(self, name: str | None, location: Location, purpose: str) -> Curve:
        """Raises InputError if the curve is missing, and one with no fault if it has reported its own."""
        if name is None or name not in self._market.curves:
            raise InputError(Fault(location, purpose))
        if name in self._waiting:
            chain = " needs ".join([*self._waiting[self._waiting.index(name) :], name])
            raise InputError(Fault(location, f"curves cannot rest on themselves, but {chain}"))
        self.add(name)
        if name not in self._layout.curves:
            raise InputError
        return self._layout.curves[name]

    def swap_discount(self, currency: str, location: Location) -> Curve:
        """Quoted swaps are cleared, so they keep the overnight curve when another discounts the trades."""
        purpose = f"these quotes need a discount curve for {currency}: {_discount_remedy(currency)}"
        return self.need(self._cleared.get(currency), location, purpose)

    def _build(self, name: str, curve: RateCurve, location: Location) -> None:
        if curve.zero_rates is not None:
            curve_inputs.add_zero_curve(
                self._layout, name, _points(curve.zero_rates, (*location, "zero_rates"), "rate")
            )
        elif curve.quotes is not None:
            location = (*location, "quotes")
            if name not in INDICES:
                message = f"par swap quotes need a curve named after their index, one of {', '.join(INDICES)}"
                raise InputError(Fault(location, message))
            overrides = {key: value for key in SWAP_CONVENTIONS if (value := getattr(curve, key)) is not None}
            index = replace(INDICES[name], **overrides)
            discount = (
                None if self._cleared.get(index.currency) == name else self.swap_discount(index.currency, location)
            )
            fixing = self._market.fixings.get(name, {}).get(self._layout.valuation_date)
            curve_inputs.add_swap_curve(self._layout, index, _points(curve.quotes, location, "rate"), discount, fixing)
        else:
            self._build_from_fx(name, curve, location)

    def _build_from_fx(self, name: str, curve: RateCurve, location: Location) -> None:
        pair, currency = curve.pair, curve.discounts
        assert pair is not None and currency is not None  # the schema has checked
        other = pair[3:] if currency == pair[:3] else pair[:3]
        if pair[:3] not in currencies.routes_to(pair[3:], self._market.fx):
            raise InputError(Fault((*location, "pair"), f"these quotes need the rate of {pair}: add it to market.fx"))
        purpose = f"these quotes need a discount curve for {other}: {_discount_remedy(other)}"
        self.need(self._layout.discounting.get(other), (*location, "pair"), purpose)
        for code in (currency, other) if curve.basis_swaps else ():
            purpose = (
                f"basis swaps need the curve {_overnight(code)} to project their {code} leg"
                if code in CURRENCIES
                else f"{code} has no known overnight index: use `fx_forwards` or `zero_rates`"
            )
            self.need(_overnight(code), (*location, "basis_swaps"), purpose)
        curve_inputs.add_cross_currency_curve(
            self._layout,
            name,
            pair=pair,
            currency=currency,
            forwards=_points(curve.fx_forwards, (*location, "fx_forwards"), "points"),
            basis_swaps=_points(curve.basis_swaps, (*location, "basis_swaps"), "spread"),
            spread_currency=curve.spread_currency or (other if currency == "USD" else currency),
            spot_lag=curve.spot_lag,
        )


def _add_credit(layout: Layout, name: str, credit: CreditCurve | None) -> None:
    if credit is None:
        raise InputError(Fault(("market", "credit"), f"there is no credit curve for {name}"))
    location = ("market", "credit", name)
    if credit.quotes is None:
        points = _points(credit.zero_intensities, (*location, "zero_intensities"), "rate")
        curve_inputs.add_zero_intensities(layout, name, credit.recovery, points)
        return
    points, coupons = [], {}
    for i, quote in enumerate(credit.quotes):
        field = "spread" if quote.coupon is None else "upfront"
        points.append(Point(quote.pillar, getattr(quote, field), (*location, "quotes", i, field)))
        if quote.coupon is not None:
            coupons[points[-1].location] = quote.coupon
    curve_inputs.add_cds_curve(layout, name, credit.recovery, points, coupons)


def _add_rate_model(layout: Layout, curves: _Curves, currency: str, model: RateModel) -> None:
    location = ("model", "rates", currency)
    if model.swaptions is None:
        assert model.mean_reversion is not None  # the schema has checked
        points = _points(model.volatilities, (*location, "volatilities"), "volatility", "until")
        if model.volatility is not None:
            points = [Point("", model.volatility, (*location, "volatility"))]
        model_inputs.add_hull_white(layout, currency, model.mean_reversion, points)
        return
    known = [name for name, index in INDICES.items() if index.currency == currency]
    name = model.index or _overnight(currency)
    if name is None or name not in known:
        remedy = f"use one of {', '.join(known)}" if known else "none is known, so give `volatility`"
        field = "index" if model.index else "swaptions"
        raise InputError(Fault((*location, field), f"swaptions need an index of {currency}: {remedy}"))
    quotes = (*location, "swaptions")
    points = _points(model.swaptions, quotes, "volatility", "expiry")
    model_inputs.add_fitted_hull_white(
        layout,
        INDICES[name],
        [(point, quote.tenor) for point, quote in zip(points, model.swaptions, strict=True)],
        mean_reversion=model.mean_reversion,
        piecewise=model.fit == "piecewise",
        projection=curves.need(name, quotes, f"these swaptions need the curve {name}: add it, or name another `index`"),
        discount=curves.swap_discount(currency, quotes),
        location=quotes,
    )
