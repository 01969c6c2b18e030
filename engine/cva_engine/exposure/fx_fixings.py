"""Flows whose amounts are converted at an FX rate still to be fixed: resetting swaps and non-deliverable forwards.

Such a flow is its own currency's flow times the forward rate to the fixing's value date `D`, frozen on the fixing day:

    A × bond(pay) × growth × bond_link(D) / bond(D).

On each day it is valued as it is today, with no convexity. Where the flows of one fixing have next to no duration
beyond `D`, as under a floating leg, they are bonds in the two currencies' series until that day, so their number is no
cost.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.hermite_series import Series, order_for, series_formula
from cva_engine.exposure.holdings import Blur, Formula, Holdings, PastDays, in_columns
from cva_engine.exposure.linear_flows import ORDERS, TOLERANCE
from cva_engine.exposure.netting import begins, distinct
from cva_engine.exposure.position import Position, Setting, stacked
from cva_engine.models.rates_fx.paths import Paths

_SHORT_DAYS = 8


def _value(paths: Paths, terms: Array, inputs: Array, _: Blur) -> Array:
    currency, link, pay, start, end, fixing, link_fixing, link_value = terms
    now, fixed = paths.now(currency), jnp.minimum(link_fixing, paths.day)
    own, other = (x.log_bond(x.loading(link_value)) for x in (paths.past(currency, fixed), paths.past(link, fixed)))
    growth = paths.log_growth(currency, paths.past(currency, jnp.minimum(end, paths.day)), pay, start, end, fixing)
    return inputs[0, :, None] * jnp.exp(now.log_bond(now.loading(pay)) + growth + other - own)


_FORMULA = Formula(_value, cost=120.0)


class FxLinkedFlows(Position):
    shares_are_exact = False

    def __init__(self, setting: Setting, rows: Ints) -> None:
        super().__init__(setting, rows)
        flows, each, zero = self.flows, np.arange(len(rows)), np.zeros(len(rows), dtype=np.int64)
        fields = ("pay", "start", "end", "fixing", "link_fixing", "link_value", "until")
        pay, start, end, fixing, link_fixing, link_value, until = (flows[day].astype(np.int64) for day in fields)

        _, reset = distinct(flows["currency"], flows["link"], link_fixing)
        largest = np.zeros(reset.max() + 1)
        np.maximum.at(largest, reset, np.abs(flows["amount"]))
        short = np.abs(np.bincount(reset, flows["amount"] * (pay - end + start - link_value))) <= _SHORT_DAYS * largest
        direct_from = np.minimum(link_fixing, until) * short[reset] * (not setting.exact)

        for code in np.union1d(flows["currency"], flows["link"]).tolist():
            currency, order = int(setting.drivers[code]), order_for(setting.widths[code], TOLERANCE, ORDERS)
            last = np.maximum(pay, link_value).max(keepdims=True)
            series = Series(currency, setting.model.reversion(currency), order, last, int(until.max()))
            linked, own = direct_from * (flows["link"] == code), direct_from * (flows["currency"] == code)
            entries = [
                *series.flows(zero, zero, linked, each, (1.0, link_value, zero, zero)),
                *series.flows(zero, zero, own, each, (1.0, pay, start, end), (-1.0, link_value, zero, zero)),
            ]
            self.holdings.append(Holdings(series_formula(order), series.terms(), order, entries))

        currencies = [setting.drivers[flows[field]] for field in ("currency", "link")]
        terms = [*currencies, pay, start, end, fixing, link_fixing, link_value]
        self.holdings.append(Holdings(_FORMULA, terms, 1, [in_columns(each, direct_from, until, each)]))
        self.past_days += [
            PastDays(link_fixing, until, with_fx=True),
            PastDays(np.minimum(begins(flows), until), until),
        ]

    def sources(self, values: Floats, columns: Ints) -> Floats:
        return stacked(self.flow_values(values, columns))
