"""Refuses, or flags, a model under which values are too widely spread for a sample mean."""

from collections.abc import Iterator

import numpy as np

from cva_engine.core.arrays import DAYS_PER_YEAR
from cva_engine.errors import Fault, InputError
from cva_engine.exposure.netting import Netted
from cva_engine.exposure.nodes import factor_deviation
from cva_engine.market.state import Market
from cva_engine.models.claims import bond_loading

_WIDE, _TOO_WIDE = 2.0, 4.0
"""Standard deviations of a flow's log value, beyond which sample means of it converge slowly, or hardly at all."""


def width_warnings(netted: Netted, market: Market) -> Iterator[str]:
    """Raises InputError where a warning would not do."""
    for currency, last in zip(netted.book.currencies, netted.last_payments, strict=True):
        model, days = market.rates[currency], np.linspace(0.0, last, 17, dtype=np.float64)
        speed, volatility = market.values[model.mean_reversion], np.abs(market.values[model.volatilities]).max()
        with np.errstate(over="ignore", invalid="ignore"):
            deviation = factor_deviation(speed, max(volatility, 1e-4), days)
            on_rates = (bond_loading(speed, last - days) * deviation).max()
        pairs = [market.values[market.pairs[pair].volatility] for pair in market.routes.get(currency, ())]
        on_fx = np.sqrt(np.sum(np.square(pairs)) * last / DAYS_PER_YEAR)
        width = np.hypot(on_rates, on_fx)
        cause = f"the log value of the last {currency} flow has a standard deviation of about {width:.2g}"
        if not width <= _TOO_WIDE:
            location = ("model", "fx") if on_fx > on_rates else ("model", "rates", currency)
            remedy = "Lower the volatility" + ("" if on_fx > on_rates else " or raise the mean reversion")
            raise InputError(Fault(location, f"{cause}; no simulation can average that. {remedy}"))
        if width > _WIDE:
            yield f"Under this model {cause}. With tails so heavy, the intervals may be too narrow."
