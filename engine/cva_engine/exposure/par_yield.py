"""Swaptions that settle in cash on the par-yield annuity.

By the market's convention, one is worth the swaption on the swap's own annuity, times the ratio of the two annuities at
today's forward swap rate `S`:

    P(start) Σ accrualᵢ notionalᵢ (1 + S / m)^(−m Tᵢ)  /  Σ accrualᵢ notionalᵢ P(payᵢ),

where `Tᵢ` is the sum of the accruals up to `i`.
"""

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.netting import exponents
from cva_engine.exposure.position import OptionPosition, composed, exponentials, product
from cva_engine.instruments.flows import NONE


class ParYield:
    def __init__(self, position: OptionPosition) -> None:
        self._position, flows, setting = position, position.flows, position.setting
        self._settled = np.flatnonzero(position.options["yield_periods"])
        if not len(self._settled):
            return
        self._fixed = np.flatnonzero((flows["annuity"] != 0) & np.isin(position.owner, self._settled))
        self._owner = np.searchsorted(self._settled, position.owner[self._fixed])
        settlements = flows[position.first[self._settled]].copy()
        starts = np.minimum.reduceat(np.where(flows["index"] != NONE, flows["start"], flows["pay"]), position.first)
        settlements["index"], settlements["pay"] = NONE, starts[self._settled]
        self._discounts = exponents(settlements, setting.netted.book, setting.market)
        self._coupons = setting.exponents[position.rows[self._fixed]]
        position.parameters = np.union1d(position.parameters, self._discounts.indices)

    def scaled(self, flows: Floats, values: Floats, columns: Ints) -> Floats:
        """The position's flows, as sources, with those of such swaptions times their ratio."""
        if not len(self._settled):
            return flows
        position, counts = self._position, np.bincount(self._owner)
        options, sizes = position.options[self._settled], np.abs(position.flows["annuity"][self._fixed])
        first = np.cumsum(counts) - counts
        annuity = np.add.reduceat(exponentials(sizes, self._coupons, values, columns), first)
        per_annuity = composed(annuity, 1 / annuity[:, 0], -1 / annuity[:, 0] ** 2)
        floating = position.total(flows * (position.flows["annuity"] == 0)[:, None])[self._settled]
        rate = product(options["side"][:, None] * floating, per_annuity)

        periods, accruals = options["yield_periods"][self._owner], position.flows["accrual"][self._fixed].astype(float)
        number = periods * (np.cumsum(accruals) - (np.cumsum(accruals) - accruals)[first][self._owner])
        growth = 1 + rate[self._owner, 0] / periods
        terms = sizes * growth**-number
        cash = composed(rate, *(np.add.reduceat(x, first) for x in (terms, -terms * number / (growth * periods))))
        ratio = np.tile(np.eye(1, flows.shape[1]), (len(position.options), 1))
        discount = exponentials(np.ones(len(options)), self._discounts, values, columns)
        ratio[self._settled] = product(product(cash, discount), per_annuity)
        return product(flows, ratio[position.owner])
