"""The layout in which the simulation takes claims: an array whose next-to-last axis holds these fields.

A claim pays `growth(START, END)` at `PAY` in one currency, and is valued with what is known at `AS_OF`. The discount
factor to `START` stops being random at `START_CUT`, and the one to `END` at `END_CUT`. Times are in years.
"""

import numpy as np
from numpy.typing import ArrayLike

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats

CURRENCY, AS_OF, PAY, START, END, START_CUT, END_CUT = range(7)
FIELDS = 7


def claims(
    currency: ArrayLike,
    as_of: ArrayLike,
    pay: ArrayLike,
    start: ArrayLike = 0.0,
    end: ArrayLike = 0.0,
    fixing: ArrayLike = 0.0,
) -> Floats:
    """`[..., field, claim]` from days that broadcast to `[..., claim]`. With no accrual dates, zero-coupon bonds."""
    days = (as_of, pay, start, end, np.minimum(fixing, start), fixing)
    shape = np.broadcast_shapes(np.shape(currency), *map(np.shape, days))
    out = np.empty((*shape[:-1], FIELDS, shape[-1]))
    out[..., CURRENCY, :] = currency
    for field, day in enumerate(days, start=AS_OF):
        out[..., field, :] = np.divide(day, DAYS_PER_YEAR)
    return out


def bond_loading(mean_reversion: float, days: ArrayLike) -> Floats:
    """Hull-White's `B` over a number of days, for work outside the kernel that needs no derivative."""
    years = np.divide(days, DAYS_PER_YEAR)
    return years if abs(mean_reversion) < 1e-100 else -np.expm1(-mean_reversion * years) / mean_reversion
