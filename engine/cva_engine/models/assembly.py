"""The Brownian drivers that a book needs, picked out of a market."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.shape import padded
from cva_engine.market.state import Market
from cva_engine.models.credit.intensity import Intensity
from cva_engine.models.gaussian import Drivers

GIVEN = -1


@dataclass(frozen=True)
class Model:
    currencies: tuple[str, ...]
    """In the drivers' order."""
    drivers: Drivers
    values: Floats
    """The mean reversions, then the volatilities `[driver, piece]`."""
    columns: Ints
    """Each value's entry in `Market.values`, or `GIVEN` where no Greek is taken."""
    piece_ends: Floats
    """Without padding."""


def assemble(market: Market, currencies: Sequence[str], intensity: Intensity | None, horizon: float) -> Model:
    """The reporting currency, the book's other currencies, any stochastic intensity, then the pairs that link them."""
    order = (market.currency, *(currency for currency in currencies if currency != market.currency))
    pairs = sorted({pair for currency in order for pair in market.routes.get(currency, ())})
    rates = [market.rates[currency] for currency in order]
    ends = np.unique(np.concatenate([model.steps[: len(model.volatilities) - 1] for model in rates]))
    ends = ends[ends < horizon]
    piece_ends = np.concatenate([ends, np.full(padded(len(ends), 4) - len(ends), np.inf)])
    pieces = len(piece_ends) + 1

    reversions = [model.mean_reversion for model in rates]
    volatilities = [
        m.volatilities[np.searchsorted(m.steps[: len(m.volatilities) - 1], np.append(piece_ends, np.inf))]
        for m in rates
    ]
    names: list[str | None] = list(order)
    if intensity:
        reversions.append(GIVEN)
        volatilities.append(np.full(pieces, GIVEN))
        names.append(None)
    volatilities += [np.full(pieces, market.pairs[pair].volatility) for pair in pairs]
    columns = np.concatenate([reversions, *volatilities]).astype(np.int64)
    values = market.values[columns]
    for driver, model in enumerate(rates):
        if not model.fitted_mean_reversion:
            columns[driver] = GIVEN

    routes = np.zeros((len(names), len(pairs)))
    for driver, currency in enumerate(order):
        for pair, sign in market.routes.get(currency, {}).items():
            routes[driver, pairs.index(pair)] = sign
    names += pairs
    correlation = np.array([[market.correlations.get(frozenset({a, b}), 0.0) for a in names] for b in names])  # type: ignore[arg-type]
    np.fill_diagonal(correlation, 1.0)
    if intensity:
        own = len(order)
        values[own] = intensity.mean_reversion
        values[len(reversions) :].reshape(-1, pieces)[own] = intensity.volatility
        # It meets the other drivers only through the reporting currency's, which keeps the matrix positive definite.
        correlation[own] = correlation[:, own] = intensity.correlation * correlation[0]
        correlation[own, own] = 1.0
    return Model(order, Drivers(correlation, routes, piece_ends), values, columns, ends)  # type: ignore[arg-type]
