"""Caplets whose rate has begun to fix: Black's formula on the path's growth, with the variance still to come.

A term rate has none left. For an overnight rate it is `∫ σ² B(end − u)² du` over the rest of the period.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.holdings import Blur, Formula, Holdings, PastDays, expanded, in_columns
from cva_engine.exposure.netting import begins, is_overnight
from cva_engine.exposure.position import OptionPosition, variances
from cva_engine.models.rates_fx.gaussian import exchange_value, mean_square_loading
from cva_engine.models.rates_fx.paths import Paths, per_path


def _value(paths: Paths, terms: Array, inputs: Array, blur: Blur) -> Array:
    currency, size, pay, start, end, fixing = terms
    floating, strike, later, square = inputs
    now = paths.now(currency)
    log_growth = paths.log_growth(currency, now, pay, start, end, fixing)
    left = jnp.maximum(end - now.day, 0.0) / DAYS_PER_YEAR
    variance = later + square * left**3 * mean_square_loading(now.reversion * left)
    variance += (blur.kink * (end - start) / DAYS_PER_YEAR) ** 2 * jax.lax.stop_gradient(now.variance)
    # A floorlet is a caplet with the two flows' parts exchanged.
    call, grown = jnp.sign(floating)[:, None], floating[:, None] * jnp.exp(log_growth)
    log_ratio = call * (log_growth + per_path(jnp.log(-floating / strike)))
    received, paid = jnp.where(call > 0, grown, strike[:, None]), jnp.where(call > 0, strike[:, None], grown)
    bond = size[:, None] * jnp.exp(now.log_bond(now.loading(pay)))
    return bond * exchange_value(received, paid, log_ratio, per_path(variance))


_FORMULA = Formula(_value, cost=70.0)


class AccruingCaplets:
    """Adds their holdings to a position. `growth` are their floating flows, each of which follows its strike."""

    def __init__(self, position: OptionPosition, currency: int, growth: Ints, first_source: int) -> None:
        model, flows, options = position.setting.model, position.flows[growth], position.options[position.owner[growth]]
        begin, until, compounded = begins(flows), options["until"].astype(np.int64), is_overnight(flows)
        changes = np.append(model.changes[currency], 0).astype(np.int64)
        first = np.searchsorted(changes[:-1], begin, side="right")
        cuts = np.maximum(np.searchsorted(changes[:-1], flows["end"]) - first, 0) * compounded
        caplet, place = expanded(cuts + 1)
        piece, final, end = first[caplet] + place, place == cuts[caplet], flows["end"][caplet].astype(np.int64)
        on, closes = np.where(place, changes[piece - 1], begin[caplet]), np.where(final, end, changes[piece])

        # Within a piece, the variance is that of the later pieces, less what this volatility would give over them.
        current = (piece[:, None] == np.arange(len(changes))) * compounded[caplet, None]
        later = model.area_weights(currency, closes, end)
        self._weights = np.concatenate([later - current * later.sum(axis=1, keepdims=True), current])
        self._volatilities, self.source_count = model.columns[currency], len(self._weights)

        each, off = np.arange(len(caplet)), np.where(final, until[caplet], np.minimum(closes, until[caplet]))
        sources = growth[caplet], growth[caplet] - 1, first_source + each, first_source + len(each) + each
        terms = [options["position"], *(flows[day] for day in ("pay", "start", "end", "fixing"))]
        entries = in_columns(each, on, off, *sources)
        terms = [currency, *(x[caplet] for x in terms)]
        position.holdings.append(Holdings(_FORMULA, terms, 4, [entries], contracts=flows["trade"][caplet]))
        position.past_days.append(PastDays(begin, until))

    def sources(self, values: Floats, columns: Ints) -> Floats:
        return variances(self._weights, self._volatilities, values, columns)
