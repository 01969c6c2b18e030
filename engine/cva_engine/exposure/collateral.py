"""A credit support annex, and the exposure that is left under it.

Values are `[time, path]` and discounted. `cash` is what one unit of money is worth, likewise discounted.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

NEVER = 1e30
"""The threshold of a party that never posts."""

FlowsInMarginPeriod = Literal["paid", "unpaid", "own_paid"]


class Csa(NamedTuple):
    """Amounts in the reporting currency. Thresholds include the minimum transfer, so the payoff has no jump."""

    their_threshold: float
    our_threshold: float
    independent_amount: float
    """Held by us."""
    margin_period_days: int
    flows_in_margin_period: FlowsInMarginPeriod = "paid"
    """Both sides make them, neither does, or only the side that does not default."""

    def amounts(self, sign: int) -> tuple[float, float, float]:
        """The other side's threshold, this side's, and what this side holds: ours for `sign` 1, and theirs for −1."""
        other, own = (self.their_threshold, self.our_threshold)[::sign]
        return other, own, sign * self.independent_amount

    def balance(self, value: float) -> float:
        """What we hold once a call on this value has been met."""
        called = max(value - self.their_threshold, 0.0) - max(-value - self.our_threshold, 0.0)
        return called + self.independent_amount


def net_of_margin(amounts: Any, value: Any, called_on: Any, cash: Any, cash_then: Any, positive: Callable) -> Any:
    """The value less the collateral that was called on an earlier one."""
    other, own, held = amounts
    return value - positive(called_on - other * cash_then) + positive(-called_on - own * cash_then) - held * cash


def exposure_under_instant_margin(amounts: Any, value: Any, cash: Any, positive: Callable) -> Any:
    """The positive part of the net value with no margin period.

    Written as a call spread, because nested kinks may coincide here, and their smoothings would then be miscounted.
    """
    other, own, held = amounts
    floor, cap = ((bound - held).clip(0.0) * cash for bound in (-own, other))
    excess = value - held * cash
    return floor + positive(excess - floor) - positive(excess - cap)
