"""Options to exchange two currencies: Margrabe's formula on the two flows' values.

The variance still to come is that of the log forward, `∫ |σ_fx − σ₁ B₁(pay − u) + σ₂ B₂(pay − u)|² du`. It is a cubic
in time without mean reversion, so it is held at four days of each span in which no volatility changes.

Delivery a few days after expiry is valued as if the choice were still open. For a later one, the path gives the choice.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.exposure.holdings import ONE, Blur, Entries, Formula, Holdings, PastDays, expanded, in_columns
from cva_engine.exposure.kinks import step
from cva_engine.exposure.position import OptionPosition, Setting, stacked
from cva_engine.models.rates_fx.gaussian import bond_loading, exchange_value
from cva_engine.models.rates_fx.paths import Paths, Snapshot, per_path

_SPOT_DAYS = 6
_SPAN_DECAY = 0.3
"""The most that mean reversion times the length of a span may be."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _log_bonds(pay: Array, *currencies: Snapshot) -> list[Array]:
    return [x.log_bond(x.loading(pay)) for x in currencies]


def _open_value(paths: Paths, terms: Array, inputs: Array, _: Blur) -> Array:
    bought, sold, size, pay, on, off = terms
    first, second = _log_bonds(pay, paths.now(bought), paths.now(sold))
    u = 3 * (paths.day - on) / (off - on)
    lagrange = (1 - u) * (2 - u) * (3 - u), 3 * u * (2 - u) * (3 - u), 3 * u * (u - 1) * (3 - u), u * (u - 1) * (u - 2)
    variance = (jnp.stack(lagrange) * inputs[2:]).sum(axis=0) / 6
    log_ratio = first - second + per_path(jnp.log(-inputs[0] / inputs[1]))
    received, paid = inputs[0, :, None] * jnp.exp(first), inputs[1, :, None] * jnp.exp(second)
    return size[:, None] * exchange_value(received, paid, log_ratio, per_path(variance))


def _decided_value(paths: Paths, terms: Array, inputs: Array, blur: Blur) -> Array:
    """The last two inputs are 1 while each flow is in the set."""
    bought, sold, size, pay, expiry = terms
    first, second = _log_bonds(pay, paths.past(bought, expiry), paths.past(sold, expiry))
    width = blur.jump * jnp.sqrt(jax.lax.stop_gradient(inputs[2]))[None]
    exercised = step(first - second + per_path(jnp.log(-inputs[0] / inputs[1])), width)
    first, second = _log_bonds(pay, paths.now(bought), paths.now(sold))
    received, paid = inputs[:2] * inputs[3:]
    delivered = received[:, None] * jnp.exp(first) + paid[:, None] * jnp.exp(second)
    return (size[:, None] * delivered)[None] * exercised


_OPEN, _DECIDED = Formula(_open_value, cost=60.0), Formula(_decided_value, jumps=True, cost=110.0)


class FxOptions(OptionPosition):
    """Sources: the flows, a zero, and the variance to expiry from the start of each third of each span."""

    def __init__(self, setting: Setting, rows: Ints) -> None:
        model = setting.model
        self._drivers = range(len(model.columns))
        super().__init__(setting, rows, self._drivers)
        flows, options = self.flows, self.options
        received = self.first + (flows["amount"][self.first] < 0)
        paid = 2 * self.first + 1 - received
        bought, sold = (setting.drivers[flows["currency"][x]] for x in (received, paid))
        expiry, pay = options["expiry"].astype(np.int64), flows["pay"][received]
        leaves = flows["until"][np.stack([received, paid])]
        until, last = leaves.min(axis=0), leaves.max(axis=0)

        speed = setting.chosen("fastest reversion", lambda: np.abs(model.drivers.reversions).max() + 1e-3)
        regular = np.arange(0, expiry.max() + 1, max(int(_SPAN_DECAY / speed * DAYS_PER_YEAR), 1))
        cuts = np.unique(np.concatenate([regular, *model.changes, [expiry.max() + 1]])).astype(np.int64)
        counts = np.searchsorted(cuts, expiry)
        option, place = expanded(counts)
        on, off = cuts[place], np.minimum(cuts[place + 1], expiry[option])
        self._in_force = np.stack([model.in_force(driver, off) for driver in self._drivers], axis=1)
        self._covariances = self._covariance_rates(bought[option], sold[option], pay[option], on, off)
        self._stops = 3 * np.repeat(np.cumsum(counts)[option], 3)

        zero, each = len(rows), np.arange(len(option))
        thirds = [zero + 1 + 3 * each + third for third in range(4)]
        thirds[3] = np.where(off == expiry[option], zero, thirds[3])
        self._whole = np.where(counts, zero + 1 + 3 * (np.cumsum(counts) - counts), zero)
        self._received, self._paid = received, paid

        all_of, soon = np.arange(len(options)), last <= expiry + _SPOT_DAYS
        entries = [
            in_columns(each, on, np.minimum(off, until[option]), received[option], paid[option], *thirds),
            in_columns(len(each) + all_of, expiry, until * soon, received, paid),
        ]
        terms = [bought, sold, options["position"], pay]
        spans = [np.append(on, expiry), np.append(off, expiry + 1)]
        decided = [in_columns(all_of, expiry, last * ~soon, received, paid, self._whole)]
        decided += [Entries(all_of, expiry, leaves[leg] * ~soon, ONE, 3 + leg) for leg in range(2)]
        self.holdings += [
            Holdings(
                _OPEN,
                [*(np.append(x[option], x) for x in terms), *spans],
                6,
                entries,
                contracts=np.append(option, all_of),
            ),
            Holdings(_DECIDED, [*terms, expiry], 5, decided),
        ]
        self.past_days.append(PastDays(expiry[~soon], last[~soon], with_fx=True))

    def _covariance_rates(self, bought: Ints, sold: Ints, pay: Ints, on: Ints, off: Ints) -> Floats:
        """`[span, third, driver, driver]`: between two vectors of volatilities, the variance over that third."""
        drivers = self.setting.model.drivers
        length = (off - on)[:, None, None] / (3 * DAYS_PER_YEAR)
        left = (pay - on)[:, None, None] / DAYS_PER_YEAR - length * (np.arange(3)[:, None] + (_NODES + 1) / 2)
        signs = np.eye(len(drivers.reversions))[bought] - np.eye(len(drivers.reversions))[sold]
        on_rates = -signs[:, None, None] * bond_loading(drivers.reversions, left[..., None])
        on_pairs = np.broadcast_to((signs @ drivers.routes)[:, None, None], (*left.shape, drivers.routes.shape[1]))
        loadings = np.concatenate([on_rates, on_pairs], axis=-1)
        return (loadings * (length * _WEIGHTS / 2)[..., None]).mT @ loadings * drivers.correlation

    def sources(self, values: Floats, columns: Ints) -> Floats:
        volatility = values[self._in_force]
        pull = np.matvec(self._covariances, volatility[:, None])
        thirds = np.concatenate(
            [pull @ volatility[..., None], 2 * pull @ (self._in_force[..., None] == columns)], axis=2
        )
        zero = np.zeros((1, 1 + len(columns)))
        later = np.cumsum(np.concatenate([thirds.reshape(-1, 1 + len(columns)), zero])[::-1], axis=0)[::-1]
        return stacked(self.flow_values(values, columns), zero, later[:-1] - later[self._stops])

    def shares(self, sources: Floats) -> Floats:
        deviation = np.sqrt(np.maximum(sources[self._whole], 1e-30))
        distance = np.log(-sources[self._received] / sources[self._paid]) / deviation
        shares = np.empty(len(self.rows))
        shares[self._received], shares[self._paid] = ndtr(distance + deviation / 2), ndtr(distance - deviation / 2)
        return self.options["position"][self.owner] * shares
