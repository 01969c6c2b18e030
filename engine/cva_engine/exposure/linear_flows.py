"""The flows of one currency that are paid whatever happens: one series, and the coupons that are accruing."""

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.accruing_coupons import ROLLED_AFTER, coupon_holdings
from cva_engine.exposure.deliveries import Decisions, add_missed_receipts
from cva_engine.exposure.hermite_series import Series, order_for, series_formula
from cva_engine.exposure.holdings import Holdings
from cva_engine.exposure.netting import begins, is_overnight
from cva_engine.exposure.position import Position, Setting, stacked

TOLERANCE = 1e-7
"""Root mean square error of a flow, as a share of its value."""
ORDERS = (12, 16, 32, 64)


class LinearFlows(Position):
    def __init__(self, setting: Setting, rows: Ints) -> None:
        super().__init__(setting, rows)
        flows, code = self.flows, self.flows["currency"][0]
        currency = int(setting.drivers[code])
        pay, start, end, until = (flows[day].astype(np.int64) for day in ("pay", "start", "end", "until"))
        order, last = order_for(setting.widths[code], TOLERANCE, ORDERS), np.maximum(pay, start).max(keepdims=True)
        series = Series(currency, setting.model.reversion(currency), order, last, int(until.max()))

        source, zero, begin = np.arange(len(rows)), np.zeros_like(pay), np.minimum(begins(flows), until)
        overnight, bond = is_overnight(flows), (1.0, pay, zero, zero)
        settled = np.where(overnight, np.where(until > end + ROLLED_AFTER, end, until), begin)
        entries = [
            *series.flows(zero, zero, begin, source, (1.0, pay, start, end)),
            *series.flows(zero, begin, np.where(pay != end, settled, 0), source, bond, (-1.0, end, zero, zero)),
            *series.flows(zero, settled, until, source, bond),
        ]
        coupons, needed = coupon_holdings(currency, series.mean_reversion, flows, setting.grid, setting.lag)
        self.holdings += [Holdings(series_formula(order), series.terms(), order, entries), *coupons]
        self.step_days.append(needed)
        if setting.missed:
            add_missed_receipts(self, source, np.ones(len(rows)), Decisions.none(len(rows)))

    def sources(self, values: Floats, columns: Ints) -> Floats:
        return stacked(self.flow_values(values, columns))
