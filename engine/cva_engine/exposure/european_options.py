"""Swaptions and caplets in one currency, while they depend on its factor alone.

An option is exercised where `side × x` is above one boundary `b` at expiry (Jamshidian's argument). Until then it is
the sum of its flows, each times the probability of that under the flow's own measure. An overnight caplet is such an
option up to its start, with the variance of its own period added to the factor's.

Many options share one Hermite series, so a path's cost ignores their number. An option's kink needs ever more terms as
its expiry nears, so it leaves the series, to be valued flow by flow, once its error would count beside the others.
"""

from math import sqrt

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.accruing_caplets import AccruingCaplets
from cva_engine.exposure.deliveries import Decisions, add_deliveries, add_missed_receipts
from cva_engine.exposure.hermite_series import UNIT, Series, series_formula
from cva_engine.exposure.holdings import Blur, Entries, Formula, Holdings, PastDays, in_columns
from cva_engine.exposure.netting import Flows, begins, is_overnight
from cva_engine.exposure.par_yield import ParYield
from cva_engine.exposure.position import OptionPosition, Setting, stacked, variances
from cva_engine.instruments.flows import NONE
from cva_engine.models.rates_fx.gaussian import bond_loading, normal_density, normal_probability
from cva_engine.models.rates_fx.paths import Paths, per_path

TOLERANCE = 3e-3
"""Root mean square error of an option in the series, as a share of the curvature of all that outlive it."""
_LINEAR_SHARE = 0.3
"""Of the standard deviation of the linear flows, which counts with that curvature."""
_ALL_DIRECT = 128
"""Up to this many flows under options in the whole book, there is no series."""
_NEVER_BEYOND = 12.0
"""Standard deviations past which a boundary is as good as absent."""
LEAST_VARIANCE = 1e-24
_NO_COLUMNS = np.zeros(0, dtype=np.int64)


def option_order(width: float) -> int:
    return 32 if width < 2 else 64


def loadings(flows: Flows, mean_reversion: float, day: Ints | int) -> Floats:
    """How far the log value of flows that have not begun to fix falls per unit of the factor on `day`."""
    grows = flows["index"] != NONE
    days = (flows["pay"] - day, (flows["start"] - day) * grows, (flows["end"] - day) * grows)
    pay, start, end = (bond_loading(mean_reversion, x / DAYS_PER_YEAR) for x in days)
    return pay - end + start


def _flow_value(paths: Paths, terms: Array, inputs: Array, _: Blur) -> Array:
    currency, expiry, side, size, loading = terms
    value, variance, boundary = inputs
    now = paths.now(currency)
    decay = now.decay(expiry)
    own = now.loading(expiry) + decay * loading
    per_deviation = jax.lax.rsqrt(jnp.maximum(variance - decay**2 * now.variance, 1e-12 * variance + 1e-30))
    # The value is stationary in the boundary.
    offset = side * (decay * own * now.variance - loading * variance) - jax.lax.stop_gradient(boundary)
    distance = per_path(side * decay * per_deviation) * now.factor + per_path(offset * per_deviation)
    return per_path(size * value) * jnp.exp(now.log_bond(own)) * normal_probability(distance)


_FLOW = Formula(_flow_value, cost=35.0)


class EuropeanOptions(OptionPosition):
    """Sources: the flows, each option's variance and boundary, the caplets' variances, and any series."""

    def __init__(self, setting: Setting, rows: Ints) -> None:
        code = setting.netted.flows["currency"][rows[0]]
        self._currency = currency = int(setting.drivers[code])
        super().__init__(setting, rows, [currency])
        flows, owner, count, model = self.flows, self.owner, len(self.options), setting.model
        speed, size = model.reversion(currency), self.options["position"]

        growth = np.flatnonzero((self.options["side"] == 0)[owner] & (flows["index"] != NONE))
        self._expiry, self._side = (self.options[field].astype(np.int64) for field in ("expiry", "side"))
        self._expiry[owner[growth]], self._side[owner[growth]] = begins(flows[growth]), np.sign(flows["amount"][growth])
        self._variance_weights = model.variance_weights(currency, self._expiry)
        compounded = growth[is_overnight(flows[growth])]
        start, end = flows["start"][compounded], flows["end"][compounded]
        period = bond_loading(speed, (end - start) / DAYS_PER_YEAR)[:, None]
        self._variance_weights[owner[compounded]] += model.area_weights(currency, start, end) / period**2
        self._loadings = loadings(flows, speed, self._expiry[owner])
        self._par_yield = ParYield(self)

        variance, boundary = len(rows) + np.arange(2 * count).reshape(2, count)
        self._caplets = AccruingCaplets(self, currency, growth, first_source=len(rows) + 2 * count)
        leaves = np.minimum(self._expiry, self.options["until"])
        self._in_series, direct_from = _NO_COLUMNS, np.zeros(count, dtype=np.int64)
        if (setting.netted.flows["option"] != NONE).sum() > _ALL_DIRECT and not setting.exact:
            last = np.maximum(flows["pay"], flows["start"]).max(keepdims=True).astype(np.int64)
            self._series = Series(currency, speed, option_order(setting.widths[code]), last, int(leaves.max()))
            self._units, direct_from = setting.chosen(("options", currency, leaves.tobytes()), self._series_life)
            direct_from = np.minimum(direct_from, leaves)
            self._add_series(direct_from, len(rows) + 2 * count + self._caplets.source_count)

        each = np.arange(len(rows))
        entries = in_columns(each, direct_from[owner], leaves[owner], each, variance[owner], boundary[owner])
        terms = [currency, self._expiry[owner], self._side[owner], size[owner], self._loadings]
        self.holdings.append(Holdings(_FLOW, terms, 3, [entries], contracts=self.ids[owner]))

        swaptions = self.options["side"] != 0
        decisions = Decisions(owner, np.arange(count), self._side, self._expiry, boundary)
        delivered = np.flatnonzero((swaptions & (self._expiry < self.options["until"]))[owner])
        add_deliveries(self, delivered, size[owner[delivered]], decisions)
        if setting.missed:
            add_missed_receipts(self, delivered, size[owner[delivered]], decisions)
        self.past_days.append(PastDays(self._expiry[swaptions], self.options["until"][swaptions]))

    def _add_series(self, until: Ints, first_source: int) -> None:
        series, self._in_series = self._series, np.flatnonzero(until > 0)
        chosen, powers = self._in_series, np.arange(series.order)
        source = first_source + np.arange(len(chosen) * series.order).reshape(-1, series.order)
        self.proportional = source.ravel(), np.repeat(chosen, series.order)
        zero, entries = np.zeros_like(chosen), []
        for anchor, rows, part in series.by_epoch(Entries(zero, zero, until[chosen], source, powers)):
            own = chosen[rows]
            ratio = (
                np.exp(-series.mean_reversion * (self._expiry[own] - anchor) / DAYS_PER_YEAR) * UNIT / self._units[own]
            )
            entries.append(part._replace(weight=self.options["position"][own, None] * ratio[:, None] ** powers))
        self.holdings.append(Holdings(series_formula(series.order), series.terms(), series.order, entries))

    def _series_life(self) -> tuple[Floats, Ints]:
        """The unit of each option's own series, the standard deviation at its expiry, and the day that it leaves."""
        market, model, order = self.setting.market, self.setting.model, self._series.order
        flows, variance, boundary = self._at_expiry(market.values, _NO_COLUMNS)
        self._units = np.sqrt(variance[:, 0])
        squares = self._coefficients(np.arange(len(variance)), flows, variance, boundary)[..., 0] ** 2
        error = squares[:, -4:].mean(axis=1) * order / 1.5  # a kink's squared coefficients fall as n^(−5/2)
        by_expiry = np.argsort(-self._expiry, kind="stable")
        outliving = np.cumsum((squares[:, 2:].sum(axis=1) + error)[by_expiry])
        scale = outliving[np.searchsorted(-self._expiry[by_expiry], -self._expiry, side="right") - 1]
        scale += (_LINEAR_SHARE * self._linear_duration()) ** 2 * variance[:, 0]
        # The error's square falls as the share of the option's variance that is spent, to the power of the order.
        spent = np.log(TOLERANCE**2 * scale + 1e-300) - np.log(error + 1e-300)
        days = np.unique(np.append(np.linspace(0, 1, 256) ** 2 * self._expiry.max(), self._expiry))
        growth = 2 * self._series.mean_reversion / DAYS_PER_YEAR
        total = model.variance_weights(self._currency, days) @ market.values[model.columns[self._currency]] ** 2
        clock = np.maximum.accumulate(np.log(total + 1e-300) + growth * days)
        reached = np.log(variance[:, 0]) + growth * self._expiry + spent / order
        day = np.where(reached >= clock[-1], days[-1], np.interp(reached, clock, days))
        return self._units, np.where(self._units > 1e-4 * UNIT, day, 0).astype(np.int64)

    def _linear_duration(self) -> Floats:
        """On each expiry: how far the currency's linear flows fall per unit of the factor."""
        setting, speed = self.setting, self._series.mean_reversion
        flows = setting.netted.linear
        values = flows["amount"] * np.exp(setting.exponents @ setting.market.values)[: len(flows)]
        own = (flows["currency"] == self.flows["currency"][0]) & (flows["until"] == flows["pay"])
        months = np.bincount(np.where(flows["index"] == NONE, flows["pay"], flows["start"])[own] // 30, values[own])
        expiries, which = np.unique(self._expiry // 30, return_inverse=True)
        return (bond_loading(speed, np.maximum(np.arange(len(months)) - expiries[:, None], 0) / 12) @ months)[which]

    def _at_expiry(self, values: Floats, columns: Ints) -> tuple[Floats, Floats, Floats]:
        """The flows, the variances and the boundaries, as sources."""
        flows = self._par_yield.scaled(self.flow_values(values, columns), values, columns)
        variance = variances(self._variance_weights, self.setting.model.columns[self._currency], values, columns)
        variance[:, 0] = np.maximum(variance[:, 0], LEAST_VARIANCE)
        owner, slopes = self.owner, -self._side[self.owner] * self._loadings
        drift = -0.5 * slopes**2 * variance[owner, 0]

        def surplus(y: Floats) -> tuple[Floats, Floats, Floats]:
            growth = np.exp(slopes * y[owner] + drift)
            return growth, self.total(flows[:, 0] * growth), self.total(flows[:, 0] * growth * slopes)

        reach = _NEVER_BEYOND * np.sqrt(variance[:, 0]) + 1e-6
        low = np.where(surplus(reach)[1] <= 0, reach, -reach)
        high = np.where(surplus(low)[1] >= 0, low, reach)
        reachable, y = low < high, (low + high) / 2
        for _ in range(64):
            growth, level, slope = surplus(y)
            low, high = np.where(level > 0, low, y), np.where(level > 0, y, high)
            newton = y - level / np.where(slope > 0, slope, np.nan)
            y, before = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), y
            if (np.abs(y - before) <= 1e-12 * reach).all():
                break
        change = self.total(growth[:, None] * flows)
        change -= self.total(flows[:, 0] * growth * slopes**2 / 2)[:, None] * variance
        boundary = -change / np.where(reachable & (slope > 0), slope, np.inf)[:, None]
        boundary[:, 0] = y
        return flows, variance, boundary

    def _coefficients(self, chosen: Ints, flows: Floats, variance: Floats, boundary: Floats) -> Floats:
        """`[option, order, 1 + column]`: `E[∂ⁿ payoff] / √n!`, each option in its own unit."""
        order, rows = self._series.order, np.flatnonzero(np.isin(self.owner, chosen))
        own, owner = self.owner[rows], np.searchsorted(chosen, self.owner[rows])
        unit, side, total = self._units[chosen], self._side[chosen], variance[chosen, 0]
        last = bond_loading(self._series.mean_reversion, (self._series.last - self._expiry) / DAYS_PER_YEAR)
        gamma = (last[own] - self._loadings[rows]) * unit[owner]
        spread, edge = np.sqrt(total) / unit, (side * boundary[chosen, 0] + last[chosen] * total) / unit
        distance = np.clip(edge / spread, -37.0, 37.0)
        at_edge = np.exp(np.minimum(gamma * edge[owner] - 0.5 * (gamma * spread[owner]) ** 2, 300.0))

        weights = np.empty((order + 2, len(rows)))
        weights[0] = ndtr(side[owner] * (gamma * spread[owner] - distance[owner]))
        before, spike = 0.0, side * normal_density(distance) / spread  # E[∂ⁿδ(z − edge)] / √n!
        for k in range(1, order + 2):
            weights[k] = (gamma * weights[k - 1] + at_edge * spike[owner]) * (1 / sqrt(k))
            before, spike = spike, (distance * spike - sqrt(k - 1) * before / spread) / (spread * sqrt(k))

        first, n = np.flatnonzero(np.diff(owner, prepend=-1)), np.arange(order)[:, None]
        by_variance = np.sqrt((n + 1) * (n + 2)) * weights[2:] - gamma**2 * weights[:-2]
        by_variance = np.add.reduceat(by_variance * flows[rows, 0], first, axis=1) / (2 * unit**2)
        out = np.empty((len(chosen), order, flows.shape[1]))
        counts = np.diff(first, append=len(rows))
        for count in np.unique(counts).tolist():
            alike = np.flatnonzero(counts == count)
            place = first[alike, None] + np.arange(count)
            out[alike] = weights.T[place, :order].mT @ flows[rows[place]]
        moving = 1 + np.flatnonzero(variance[:, 1:].any(axis=0))
        out[..., moving] += by_variance.T[..., None] * variance[chosen][:, None, moving]
        return out

    def sources(self, values: Floats, columns: Ints) -> Floats:
        at_expiry = self._at_expiry(values, columns)
        series = [self._coefficients(self._in_series, *at_expiry)] if len(self._in_series) else []
        return stacked(*at_expiry, self._caplets.sources(values, columns), *series)

    def shares(self, sources: Floats) -> Floats:
        variance, boundary = sources[len(self.rows) :][: 2 * len(self.options)].reshape(2, -1)[:, self.owner]
        distance = (-self._side[self.owner] * self._loadings * variance - boundary) / np.sqrt(variance)
        return self.options["position"][self.owner] * ndtr(distance)
