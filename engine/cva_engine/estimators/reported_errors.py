"""Warnings of the errors that an interval leaves out, for each adjustment whose interval they may exceed."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from cva_engine.estimators import daily_calls
from cva_engine.estimators.problem import Problem, Side


class _Approximation(NamedTuple):
    cause: str
    error: Callable[[Problem, Side], float]
    """As a share of the adjustment."""
    in_greeks: str = "The Greeks are affected too."


def _of_daily_calls(problem: Problem, side: Side) -> float:
    netting_set, exposed = problem.netting_set, problem.exposed(side)
    return netting_set.derived(("daily calls' error", exposed), lambda: daily_calls.model_error(netting_set, exposed))


_APPROXIMATIONS = (
    _Approximation(
        "Interpolating the reset dates of the running coupons",
        lambda problem, _: problem.netting_set.compression.coupon_error,
    ),
    _Approximation(
        "Interpolating the exercise and fixing dates of the options",
        lambda problem, _: problem.netting_set.compression.bridge_error,
    ),
    _Approximation(
        "Following the minimum transfer's daily calls on a Gaussian value, and not on the trades themselves,",
        _of_daily_calls,
        "A vega may be wrong by about the same share, and `rate_gamma` by much more.",
    ),
)


def reported_errors(problem: Problem, found: Mapping[Side, tuple[float, float]], has_greeks: bool) -> Iterator[str]:
    """`found` has each adjustment's value and half-width."""
    for cause, error, in_greeks in _APPROXIMATIONS:
        sizes = [
            f"the {side.upper()} by up to about {error(problem, side):.2g} of its value"
            for side, (value, half_width) in found.items()
            if error(problem, side) * abs(value) > half_width
        ]
        if sizes:
            interval = "its interval" if len(sizes) == 1 else "their intervals"
            warning = f"{cause} may move {' and '.join(sizes)}, which is more than {interval}."
            yield f"{warning} {in_greeks}" if has_greeks else warning
