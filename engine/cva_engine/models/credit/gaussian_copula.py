"""Names whose default triggers have a Gaussian copula."""

from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.market.state import Market
from cva_engine.models.credit.copula_quadrature import both_survive, integrated
from cva_engine.models.credit.copula_sampling import decomposed, full_copula
from cva_engine.models.credit.density import Density, Draws, Leg
from cva_engine.models.credit.features import HAZARD, Features
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.names import Cast, Names
from cva_engine.models.credit.triggers import Triggers
from cva_engine.models.credit.uniforms import uniforms

Censoring = Literal["integrated", "full_copula", "decomposed"]

MOST_INTEGRATED = 4
"""Names in a leg whose others can be integrated out."""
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
    """If None, each leg is integrated where that is possible, and decomposed otherwise."""

    def density(self, market: Market, leg: Leg, times: Floats, order: int, draws: Draws) -> Density:
        cast = self.names.cast(leg)
        if not cast.others and not self.correlations:
            return Independent(self.names).density(market, leg, times, order, draws)
        self._check(market, cast, order)
        times = np.maximum(times, _EARLIEST)
        censoring = self.censoring or ("integrated" if len(cast.members) <= MOST_INTEGRATED else "decomposed")
        if censoring == "integrated" or not cast.others:
            censoring, points = "integrated", np.empty((0, *times.shape, 1))
        else:
            points = uniforms(draws, len(cast.others), times)

        def at(replicates: slice, order: int) -> Density:
            return self._density(market, cast, censoring, times[replicates], order, points[:, replicates])

        if order < 2 or times.size * (len(cast.members) + len(self._pairs(cast)) + 1) ** 2 <= _STORED:
            return at(slice(None), order)

        def hessian(payoffs: Floats) -> Floats:
            return np.concatenate([at(slice(r, r + 1), 2).hessian(payoffs[r : r + 1]) for r in range(len(times))])

        first = at(slice(None), 1)
        return Density(first.value, first.columns, first.gradient, hessian)

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        cast = self.names.parties
        if not (pairs := self._pairs(cast)):
            return Independent(self.names).survival(market, times, order)
        self._check(market, cast, order)
        features = Features(market, self.names, cast, np.maximum(times, _EARLIEST), self.correlations, pairs)
        cumulative = np.where(features.cumulative > _ZERO_HAZARD * features.times, features.cumulative, 0.0)
        return features.density(both_survive(Triggers(cumulative, self._matrix(market, cast), True, True, order)))

    def _pairs(self, cast: Cast) -> list[int]:
        if not self.correlations:
            return []
        columns = dict(zip(map(frozenset, combinations(self.names.listed, 2)), self.correlations, strict=True))
        return [columns[frozenset(pair)] for pair in combinations(cast.members, 2)]

    def _matrix(self, market: Market, cast: Cast) -> Floats:
        upper = np.zeros((len(cast.members), len(cast.members)))
        if pairs := self._pairs(cast):
            upper[np.triu_indices(len(upper), 1)] = market.values[pairs]
        return np.eye(len(upper)) + upper + upper.T

    def _check(self, market: Market, cast: Cast, order: int) -> None:
        matrix, faults = self._matrix(market, cast), []
        if np.linalg.eigvalsh(matrix)[0] <= 0:
            message = "a shift leaves the matrix not positive definite: use a smaller one, or a matrix less singular"
            faults.append(Fault(("copula", "correlation"), message))
        for name, row in zip(cast.members, matrix, strict=True):
            averages = market.values[market.credit[name].curve.columns]
            if averages.min() < -_ZERO_HAZARD and cast.others:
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
        self, market: Market, cast: Cast, censoring: Censoring, times: Floats, order: int, points: Floats
    ) -> Density:
        pairs, matrix = self._pairs(cast), self._matrix(market, cast)
        features = Features(market, self.names, cast, times, self.correlations, pairs)
        cumulative = np.where(features.cumulative > _ZERO_HAZARD * features.times, features.cumulative, 0.0)
        points = points.reshape(len(points), times.size, points.shape[-1])
        jet, step = features.constant(np.empty(times.size), order), max(1, _TILE // points.shape[-1])
        for start in range(0, times.size, step):
            tile = slice(start, start + step)
            triggers = Triggers(cumulative[:, tile], matrix, cast.survivor is not None, bool(pairs), order)
            if censoring == "integrated":
                jet.assign(tile, integrated(triggers))
            else:
                jet.assign(tile, (decomposed if censoring == "decomposed" else full_copula)(triggers, points[:, tile]))
        features.multiply_by_first_default(jet)
        if order == 2:
            correlations = slice(len(cast.members), HAZARD)
            for feature, zero in zip([HAZARD, *range(1, len(cumulative))], cumulative == 0, strict=True):
                jet.hessian[feature, correlations, zero] = 0
                jet.hessian[correlations, feature, zero] = 0
        return features.density(jet)
