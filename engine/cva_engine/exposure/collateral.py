"""Collateral terms, and the exposure that is left under them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from cva_engine.exposure.kinks import Spike, positive_part

NEVER = 1e30
"""The threshold of a party that never posts."""


class Terms(NamedTuple):
    """Amounts in the reporting currency. Thresholds include the minimum transfer, so the payoff has no jump."""

    their_threshold: float
    our_threshold: float
    independent_amount: float
    """Held by us."""
    margin_period_days: int

    def mirrored(self) -> "Terms":
        """The same agreement as the other party sees it."""
        return Terms(self.our_threshold, self.their_threshold, -self.independent_amount, self.margin_period_days)

    def balance(self, value: float) -> float:
        """What we hold once a call on this value has been met."""
        called = max(value - self.their_threshold, 0.0) - max(-value - self.our_threshold, 0.0)
        return called + self.independent_amount


def net_of_lagged_margin(
    terms: Terms, value: Array, earlier: Array, cash: Array, cash_earlier: Array, spike: Spike
) -> Array:
    """The value less the collateral called on the `earlier` value. All are discounted; `cash` is one unit of money."""
    received = positive_part(earlier - terms.their_threshold * cash_earlier, spike)
    posted = positive_part(-earlier - terms.our_threshold * cash_earlier, spike)
    return value - received + posted - terms.independent_amount * cash


def exposure_under_instant_margin(terms: Terms, value: Array, cash: Array, spike: Spike) -> Array:
    """The positive part of the net value with no margin period.

    Written as a call spread, because nested kinks may coincide here, and their spikes would then be miscounted.
    """
    floor = jnp.maximum(-terms.our_threshold - terms.independent_amount, 0.0) * cash
    cap = jnp.maximum(terms.their_threshold - terms.independent_amount, 0.0) * cash
    excess = value - terms.independent_amount * cash
    return floor + positive_part(excess - floor, spike) - positive_part(excess - cap, spike)
