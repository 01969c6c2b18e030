"""Greeks to quotes from Greeks to parameters, by recalibrating to bumped quotes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cva_engine.arrays import Floats, Ints
from cva_engine.conversion.implicit import ImplicitMap
from cva_engine.errors import InputError
from cva_engine.estimators.greeks import Greeks

_BUMP = 1e-6
_LARGEST_MOVE = 1e-4
_ATTEMPTS = 8


class Solution(NamedTuple):
    values: Floats
    implicit: ImplicitMap


Recalibrate = Callable[[Floats], Solution]
"""Solves for quotes close to today's, or raises InputError."""


def neighbours(recalibrate: Recalibrate, quotes: Floats, direction: Floats) -> tuple[Solution, Solution, float]:
    """The solutions either side of the quotes, and the multiple of `direction` that separates them.

    Near the edge of what can be fitted the parameters move steeply, so the bump shrinks until they move little.
    """
    bump = _BUMP / (np.abs(direction).max() or 1.0)
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            up, down = recalibrate(quotes + bump * direction), recalibrate(quotes - bump * direction)
        except InputError:
            if not attempts_left:
                raise
        else:
            if not attempts_left or np.abs(up.values - down.values).max() <= _LARGEST_MOVE:
                break
        bump /= 8
    return up, down, 2 * bump


def convert(recalibrate: Recalibrate, quotes: Floats, given: dict[int, int], greeks: Greeks, rows: Ints) -> Greeks:
    """Central forms of the paper's two finite-difference rules: two calibrations per quote, and no new price.

    `given` maps each quote that no calibration reads to the parameter that equals it. At second order, the
    calibration's own Hessian comes from the change in first-order propagation between the two bumped markets.
    """
    replicates, parameters = greeks.gradient.shape
    tangent = np.zeros((parameters, len(quotes)))
    hessian = np.zeros((replicates, len(rows), len(quotes)))
    row_of = {quote: row for row, quote in enumerate(rows.tolist())}
    for quote, direction in enumerate(np.eye(len(quotes))):
        if quote in given:
            tangent[given[quote], quote] = 1.0
            continue
        up, down, width = neighbours(recalibrate, quotes, direction)
        tangent[:, quote] = (up.values - down.values) / width
        if quote in row_of:
            change = (up.implicit.tangent - down.implicit.tangent)[:parameters]
            hessian[:, row_of[quote]] = greeks.gradient @ change / width
    hessian += tangent[np.ix_(greeks.rows, rows)].T @ greeks.hessian @ tangent
    return Greeks(greeks.value, greeks.gradient @ tangent, rows, hessian)
