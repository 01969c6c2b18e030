"""The few numbers through which a loss density at one time depends on the market.

They are the cumulative hazard of each name, by role; then the correlations, if there are any; and last
the first name's hazard rate. All are linear in `Market.values`, so derivatives pass to the pillars in matrix products.
"""

from collections.abc import Sequence
from itertools import accumulate, combinations_with_replacement

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.market.state import Curve, Market
from cva_engine.models.credit.density import Density
from cva_engine.models.credit.names import Names, Roles
from cva_engine.models.credit.taylor_expansion import TaylorExpansion

HAZARD = -1
"""The variable that is the first name's hazard rate."""


def _hazard_weights(curve: Curve, times: Floats) -> tuple[Floats, Floats]:
    """`[pillar, point]` weights of the cumulative hazard and of the hazard rate."""
    knots = np.concatenate([[0.0], curve.times])
    lengths = np.diff(knots)
    slopes = np.diag(curve.times / lengths) - np.diag(curve.times[:-1] / lengths[1:], 1)
    segment = np.searchsorted(curve.times[:-1], times)
    forward = slopes.take(segment, axis=1)
    integral = np.diag(curve.times[:-1], 1).take(segment, axis=1)
    integral += forward * (times - knots[segment])
    return integral, forward


class DensityVariables:
    """Those of one kind of loss at `[replicate, time]`, flattened into points."""

    def __init__(
        self,
        market: Market,
        names: Names,
        roles: Roles,
        times: Floats,
        correlations: Sequence[int] = (),
        used: Sequence[int] = (),
    ) -> None:
        """`correlations` are the columns of all pairs of names, and `used` those of the pairs with a role."""
        curves = {name: market.credit[name].curve for name in names.listed}
        ends = list(accumulate(len(curve.columns) for curve in curves.values()))
        rows = {name: slice(end - len(curves[name].columns), end) for name, end in zip(curves, ends, strict=True)}
        self.columns: Ints = np.concatenate([*(c.columns for c in curves.values()), np.array(correlations, np.int64)])
        self._shape = times.shape
        self.times = times.ravel()

        weights = {name: _hazard_weights(curves[name], self.times) for name in roles.members}
        # Not a matrix product, whose rounding can depend on how many replicates are computed together.
        values = {name: market.values[curves[name].columns] for name in roles.members}
        self.cumulative: Floats = np.stack([np.einsum("p,pn->n", values[n], weights[n][0]) for n in roles.members])
        self.hazard: Floats = np.einsum("p,pn->n", values[roles.first], weights[roles.first][1])

        self._blocks = [(rows[name], weights[name][0]) for name in roles.members]
        for column in used:
            row = ends[-1] + correlations.index(column)
            self._blocks.append((slice(row, row + 1), np.ones((1, times.size))))
        self._blocks.append((rows[roles.first], weights[roles.first][1]))

    def constant(self, value: Floats, order: int) -> TaylorExpansion:
        return TaylorExpansion.constant(value, len(self._blocks), order)

    def multiply_by_first_default(self, expansion: TaylorExpansion) -> None:
        """By the first name's own density, `λ exp(−Λ)`."""
        expansion.multiply_by_survival(0, self.cumulative[0])
        expansion.multiply(HAZARD, self.hazard, 1.0, 0.0)

    def density(self, expansion: TaylorExpansion) -> Density:
        """The same function, differentiated with respect to the market's columns."""
        gradient = np.zeros((len(self.columns) if len(expansion.gradient) else 0, len(self.times)))
        for (rows, by_pillar), slope in zip(self._blocks, expansion.gradient, strict=False):
            gradient[rows] += by_pillar * slope
        by_replicate = np.moveaxis(gradient.reshape(len(gradient), *self._shape), 0, -1)
        return Density(
            expansion.value.reshape(self._shape), self.columns, by_replicate, lambda f: self._hessian(expansion, f)
        )

    def _hessian(self, expansion: TaylorExpansion, payoffs: Floats) -> Floats:
        if not len(expansion.hessian):
            raise ValueError("the Hessian needs a density of order 2")
        total = np.zeros((len(payoffs), len(self.columns), len(self.columns)))
        for i, j in combinations_with_replacement(range(len(self._blocks)), 2):
            (rows, left), (columns, right) = self._blocks[i], self._blocks[j]
            weighted = (left * (expansion.hessian[i, j] * payoffs.ravel())).reshape(len(left), *self._shape)
            block = weighted.transpose(1, 0, 2) @ right.reshape(len(right), *self._shape).transpose(1, 2, 0)
            total[:, rows, columns] += block / 2 if i == j else block
        return total + total.transpose(0, 2, 1)
