"""A netting set on one market, ready for the kernel at any default times."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from cva_engine.core.arrays import DAYS_PER_YEAR, Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.exposure import compression, contracts, netting, parts
from cva_engine.exposure.collateral import Terms
from cva_engine.exposure.shape import Frame, Setup, Shape, padded, rung
from cva_engine.exposure.width import width_warnings
from cva_engine.market.state import Curve, Market
from cva_engine.models import assembly
from cva_engine.models.claims import FIELDS
from cva_engine.models.credit import intensity as stochastic

_MOST_CLAIMS = 2048
_MOST_SHARED_STEPS = 33


@dataclass(frozen=True)
class Inputs:
    """What the kernel takes at some default times. Each part is paired with its place among the inputs."""

    frames: Frame
    values: Floats
    parts: list[tuple[slice, parts.Part]]

    def pull(self, adjoint: Floats) -> Floats:
        return sum(part.pull(adjoint[:, place]) for place, part in self.parts)  # type: ignore[return-value]

    def push(self, parameter: int) -> Floats:
        tangent = np.zeros_like(self.values)
        for place, part in self.parts:
            tangent[:, place] = part.push(parameter)
        return tangent

    def curvature(self, adjoint: Floats) -> Floats | float:
        return sum(part.curvature(adjoint[..., place]) for place, part in self.parts)

    def flow_adjoints(self, adjoint: Floats) -> Iterator[Floats]:
        for place, part in self.parts:
            if isinstance(part, parts.ProxyAmounts | parts.OptionValues):
                yield part.flow_adjoints(adjoint[..., place])


class NettingSet:
    """`intensity`, if given, names a credit curve of `market` that holds the scale of a stochastic intensity."""

    def __init__(
        self,
        netted: netting.Netted,
        market: Market,
        terms: Terms | None = None,
        intensity: stochastic.Intensity | None = None,
        exact: bool = False,
    ) -> None:
        self.netted, self.market, self.terms, self.intensity = netted, market, terms, intensity
        self.lag = terms.margin_period_days if terms else 0
        self.horizon = int(netted.leaves.max() + self.lag) if len(netted.leaves) else 0
        """The day from which nothing is at risk."""
        self._model = model = assembly.assemble(market, netted.book.currencies, intensity, self.horizon / DAYS_PER_YEAR)
        self._grid = stochastic.grid(self.horizon / DAYS_PER_YEAR) if intensity else np.zeros(0)
        driver = np.array([model.currencies.index(currency) for currency in netted.book.currencies], dtype=np.int64)
        dynamics = tuple(self._dynamics(int(d)) for d in driver)
        self.warnings = list(width_warnings(netted, market))
        self.compression = compression.compressed(netted, dynamics, self.lag, exact)
        self.warnings += self.compression.warnings

        cells = padded(len(self._grid), 8)
        grid = np.pad(self._grid, (0, cells - len(self._grid)), constant_values=1e3)
        self.setup = Setup(model.drivers, contracts.contracts(netted, driver), grid)  # type: ignore[arg-type]
        steps, claims = self._sizes()
        self.shape = Shape(
            steps=steps,
            claims=claims,
            reverting=model.drivers.routes.shape[0],
            pairs=model.drivers.routes.shape[1],
            pieces=len(model.drivers.piece_ends) + 1,
            collateral=terms is not None,
            lagged=self.lag > 0,
            cells=cells,
            options=len(self.setup.contracts.side),
            option_flows=len(self.setup.contracts.owner),
            jumps=contracts.can_jump(netted),
            fitted_reversion=any(market.rates[currency].fitted_mean_reversion for currency in model.currencies),
        )

        exponents = netting.exponents(netted, market)
        used = [exponents.indices, model.columns[model.columns != assembly.GIVEN]]
        used += [self._discount_curve.columns] if terms else []
        used += [market.credit[intensity.name].curve.columns] if intensity else []
        self.parameters: Ints = np.flatnonzero(np.bincount(np.concatenate(used)))
        """The entries of `market.values` that the exposure depends on."""
        self._place = np.zeros(len(market.values), dtype=np.int64)
        self._place[self.parameters] = np.arange(len(self.parameters))
        self.unit_values = np.exp(exponents @ market.values)
        """Today's value of each netted flow per unit of its amount."""
        arrays = (exponents.data, self._place[exponents.indices], exponents.indptr)
        local = sparse.csr_array(arrays, shape=(exponents.shape[0], len(self.parameters)))
        self.flows = parts.FlowValues(netted.flows["amount"] * self.unit_values, local)
        self._views = self.compression.valued(self.flows)

    def _sizes(self) -> tuple[int, int]:
        """Steps and claims to compile for. Plain swap books share a few sizes; other sets get the tightest."""
        steps, claims = self._ends(np.zeros(1)).shape[1], self.compression.claim_count
        extras = len(self._model.drivers.correlation) - 1 + len(self._model.piece_ends) + len(self.netted.optional)
        plain = not extras and steps <= _MOST_SHARED_STEPS
        if claims > _MOST_CLAIMS:
            cause = f"{claims} coupons that run for over a year are live at once, and the limit is {_MOST_CLAIMS}"
            raise InputError(Fault(("trades",), cause))
        if (size := rung(steps, claims if plain else 0)) is None:
            cause = f"volatility pieces and running coupons need each path at {steps} dates, and the limit is 257"
            raise InputError(Fault(("model", "rates"), f"{cause}: use fewer pieces"))
        return size if plain else (size[0], padded(max(claims, 1), 12))

    @property
    def _discount_curve(self) -> Curve:
        return self.market.curves[self.market.discounting[self.market.currency]]

    def _dynamics(self, driver: int) -> compression.Dynamics:
        model = self.market.rates[self._model.currencies[driver]]
        largest = max(float(np.abs(self.market.values[model.volatilities]).max()), 1e-4)
        bound = 2.0 ** (np.ceil(4 * np.log2(largest)) / 4)  # rounded up, so that a small move keeps the compression
        return compression.Dynamics(driver, float(self.market.values[model.mean_reversion]), float(bound))

    @cached_property
    def npv(self) -> float:
        """Today's value without default risk. Options are valued under the model."""
        linear, optional = np.split(self.flows.values, [len(self.netted.linear)])
        if not self.shape.options:
            return float(linear.sum())
        values = np.pad(optional, (0, self.shape.option_flows - len(optional)))
        terms = self._fixed_parts[1][1].values[0]
        return float(linear.sum() + contracts.value_today(self.setup.contracts, values, terms))

    def discount_factors(self, days: Ints) -> Floats:
        return np.exp(-self._discount_curve.integral(self.market.values, days / DAYS_PER_YEAR))

    @property
    def jump_days(self) -> Ints:
        return self.compression.jump_days

    @cached_property
    def size(self) -> int:
        """How many numbers the chain rule holds per default time."""
        return sum(self.shape.sizes) + len(self.parameters) * sum(t.width for v in self.compression.views for t in v)

    def _ends(self, days: Floats) -> Floats:
        fixed = np.concatenate([self._model.piece_ends, self._grid[1:]])
        times = days[:, None] / DAYS_PER_YEAR
        return np.concatenate([self.compression.past_dates(days) / DAYS_PER_YEAR, np.minimum(fixed, times), times], 1)

    @cached_property
    def _fixed_parts(self) -> list[tuple[int, parts.Part]]:
        """The parts that are the same at all times, each with the position of its first input."""
        columns, starts = self._model.columns, np.cumsum([0, *self.shape.sizes])
        model = parts.Explicit(self._model.values[None], (columns[:, None] == self.parameters)[None].astype(float))
        if not self.shape.options:
            return [(starts[6], model)]
        values = parts.OptionValues(self.flows, len(self.netted.linear))
        terms = contracts.exercise_terms(self.setup.drivers, self.setup.contracts, model)
        return [(starts[3], values), (starts[4], terms), (starts[6], model)]

    def _dense(self, columns: Ints, weights: Floats) -> Floats:
        """A curve's weights `[..., 2]` as rows over the parameters."""
        return ((self._place[columns][..., None] == np.arange(len(self.parameters))) * weights[..., None]).sum(axis=-2)

    def _hazards(self, name: str, times: Floats) -> parts.Explicit:
        curve, grid = self.market.credit[name].curve, np.append(self.setup.grid, np.inf)
        spent = np.diff(self._dense(*curve.integral_weights(np.minimum(grid, times[:, None]))), axis=1)
        current = (grid[:-1] < times[:, None]) & (times[:, None] <= grid[1:])
        jacobian = np.concatenate([spent, current[..., None] * self._dense(*curve.forward_weights(times))[:, None]], 1)
        return parts.Explicit(jacobian @ self.market.values[self.parameters], jacobian)

    def at(self, days: Floats) -> Inputs:
        """The kernel's inputs at default times given in days."""
        shape, called = self.shape, np.maximum(days - self.lag, 0.0)
        claims = np.zeros((len(days), FIELDS, shape.sizes[0]))
        placed = list(self._fixed_parts)
        for view, (tables, when) in enumerate(zip(self._views, (days, called), strict=False)):
            start = view * shape.claims
            for valued in tables:
                placed.append((start, parts.ProxyAmounts(valued, when)))
                for group in valued.table.groups:
                    claims[..., start : start + group.claim_count] = group.claims(when)
                    start += group.claim_count
        if self.terms:
            integrals = self._discount_curve.integral_weights(np.stack([days, called], axis=1) / DAYS_PER_YEAR)
            cash = parts.exponentials(-self._dense(*integrals), self.market.values[self.parameters])
            placed.append((shape.sizes[0], cash))
        if self.intensity:
            placed.append((sum(shape.sizes[:2]), self._hazards(self.intensity.name, days / DAYS_PER_YEAR)))

        values = np.zeros((len(days), sum(shape.sizes)))
        sliced = [(slice(start, start + part.values.shape[1]), part) for start, part in placed]
        for place, part in sliced:
            values[:, place] = part.values
        ends = np.zeros((len(days), shape.steps))
        dates = self._ends(days)
        ends[:, shape.steps - dates.shape[1] :] = np.sort(dates, axis=1)
        return Inputs(Frame(ends, called / DAYS_PER_YEAR, claims), values, sliced)  # type: ignore[arg-type]
