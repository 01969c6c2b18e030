"""Names whose default triggers have a Gaussian copula.

Name `i` has defaulted by `t` once its standard normal `Zᵢ` is below `Φ⁻¹(1 − exp(−Λᵢ(t)))`. A loss has the first name's
own density, times the chance that the others are as it needs them, given `Z_first` at its threshold. That chance is
integrated (`copula_quadrature`) or sampled (`copula_sampling`). Valid for a positive definite correlation matrix.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.market.state import Market
from cva_engine.models.credit.copula_quadrature import both_survive, integrated
from cva_engine.models.credit.copula_sampling import decomposed, full_copula
from cva_engine.models.credit.density import Density, Draws, LossKind
from cva_engine.models.credit.density_variables import HAZARD, DensityVariables
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.names import Names, Roles
from cva_engine.models.credit.triggers import Triggers
from cva_engine.models.credit.uniforms import uniforms

Censoring = Literal["integrated", "full_copula", "decomposed"]

MOST_INTEGRATED = 4
"""Names with a role in a loss whose others can be integrated out."""
_ZERO_HAZARD = 1e-13
"""An average hazard within this of zero is a zero hazard and a bootstrap's rounding."""
_EARLIEST = 1e-20
"""Years. A derivative in `Λ(t)` grows like `1 / t`, and must stay in range until it meets its weight `t`."""
_TILE = 8192
_STORED = 2**23
"""The most second derivatives to keep. Beyond that they are computed when asked for, a replicate at a time."""


@dataclass(frozen=True)
class Gaussian:
    """The other names are censored at the first default's time, since the payoff looks no further.

    While a correlated name's default probability is zero, the first derivatives are one-sided and the second ones are
    refused. If it is uncorrelated, only the derivatives that mix its hazard with a correlation do not exist; no
    measure reports those, and they are left at zero.
    """

    names: Names
    correlations: tuple[int, ...]
    """Columns of the pairs of `names.listed`, row by row. Empty for independent names that are to be sampled."""
    censoring: Censoring | None = None
    """If None, each kind of loss is integrated where that is possible, and decomposed otherwise."""

    def density(self, market: Market, kind: LossKind, times: Floats, order: int, draws: Draws) -> Density:
        roles = self.names.roles(kind)
        if not roles.others and not self.correlations:
            return Independent(self.names).density(market, kind, times, order, draws)
        self._check(market, roles, order)
        times = np.maximum(times, _EARLIEST)
        censoring = self.censoring or ("integrated" if len(roles.members) <= MOST_INTEGRATED else "decomposed")
        if censoring == "integrated" or not roles.others:
            censoring, points = "integrated", np.empty((0, *times.shape, 1))
        else:
            points = uniforms(draws, len(roles.others), times)

        def at(replicates: slice, order: int) -> Density:
            return self._density(market, roles, censoring, times[replicates], order, points[:, replicates])

        if order < 2 or times.size * (len(roles.members) + len(self._pairs(roles)) + 1) ** 2 <= _STORED:
            return at(slice(None), order)

        def hessian(payoffs: Floats) -> Floats:
            return np.concatenate([at(slice(r, r + 1), 2).hessian(payoffs[r : r + 1]) for r in range(len(times))])

        first = at(slice(None), 1)
        return Density(first.value, first.columns, first.gradient, hessian)

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        roles = self.names.parties
        if not (pairs := self._pairs(roles)):
            return Independent(self.names).survival(market, times, order)
        self._check(market, roles, order)
        variables = DensityVariables(market, self.names, roles, np.maximum(times, _EARLIEST), self.correlations, pairs)
        cumulative = np.where(variables.cumulative > _ZERO_HAZARD * variables.times, variables.cumulative, 0.0)
        return variables.density(both_survive(Triggers(cumulative, self._matrix(market, roles), True, True, order)))

    def _pairs(self, roles: Roles) -> list[int]:
        if not self.correlations:
            return []
        columns = dict(zip(map(frozenset, combinations(self.names.listed, 2)), self.correlations, strict=True))
        return [columns[frozenset(pair)] for pair in combinations(roles.members, 2)]

    def _matrix(self, market: Market, roles: Roles) -> Floats:
        upper = np.zeros((len(roles.members), len(roles.members)))
        if pairs := self._pairs(roles):
            upper[np.triu_indices(len(upper), 1)] = market.values[pairs]
        return np.eye(len(upper)) + upper + upper.T

    def _check(self, market: Market, roles: Roles, order: int) -> None:
        matrix, faults = self._matrix(market, roles), []
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            message = "a shift leaves the matrix not positive definite: use a smaller one, or a matrix less singular"
            faults.append(Fault(("copula", "correlation"), message))
        for name, row in zip(roles.members, matrix, strict=True):
            averages = market.values[market.credit[name].curve.columns]
            if averages.min() < -_ZERO_HAZARD and roles.others:
                message = (
                    f"a shift takes the default probability of {name!r} below zero, where a copula has no meaning: "
                    "use a smaller or a forward bump, or the `conditional` estimator"
                )
                faults.append(Fault(("market", "credit", name), message))
            elif averages.min() <= _ZERO_HAZARD and order == 2 and np.count_nonzero(row) > 1:
                message = (
                    f"{name!r} starts with a zero hazard, where a Gaussian copula has no credit gamma (it is "
                    "unbounded for correlations within ±0.7): ask for first-order `greeks` only, give a positive "
                    "hazard, or make this name's correlations 0"
                )
                faults.append(Fault(("market", "credit", name), message))
        if faults:
            raise InputError(*faults)

    def _density(
        self, market: Market, roles: Roles, censoring: Censoring, times: Floats, order: int, points: Floats
    ) -> Density:
        pairs, matrix = self._pairs(roles), self._matrix(market, roles)
        variables = DensityVariables(market, self.names, roles, times, self.correlations, pairs)
        cumulative = np.where(variables.cumulative > _ZERO_HAZARD * variables.times, variables.cumulative, 0.0)
        points = points.reshape(len(points), times.size, points.shape[-1])
        expansion, step = variables.constant(np.empty(times.size), order), max(1, _TILE // points.shape[-1])
        for start in range(0, times.size, step):
            tile = slice(start, start + step)
            triggers = Triggers(cumulative[:, tile], matrix, roles.survivor is not None, bool(pairs), order)
            if censoring == "integrated":
                expansion.assign(tile, integrated(triggers))
            else:
                expansion.assign(
                    tile, (decomposed if censoring == "decomposed" else full_copula)(triggers, points[:, tile])
                )
        variables.multiply_by_first_default(expansion)
        if order == 2:
            correlations = slice(len(roles.members), HAZARD)
            for variable, zero in zip([HAZARD, *range(1, len(cumulative))], cumulative == 0, strict=True):
                expansion.hessian[variable, correlations, zero] = 0
                expansion.hessian[correlations, variable, zero] = 0
        return variables.density(expansion)
