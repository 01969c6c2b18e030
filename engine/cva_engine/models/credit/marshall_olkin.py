"""Joint defaults: independent shocks, each of which makes a set of names default at once.

A name's own hazard is its curve's less the intensities of the shocks that hit it. The density of a loss sums, over each
set of guarantors that the shocks have spared, the chance of that set × the rate at which the first name then defaults
× the chance that those guarantors have defaulted alone × the parties' own survival.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density, Draws, LossKind
from cva_engine.models.credit.density_variables import HAZARD, DensityVariables
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.names import Names, Roles


@dataclass(frozen=True)
class Shock:
    names: frozenset[str]
    intensity: float


@dataclass(frozen=True)
class MarshallOlkin:
    """In closed form. Valid while each name's hazard rate is at least the sum of the shocks that hit it.

    The curves stay as quoted: what the shocks leave of a name's hazard hits that name alone. In a tie, a guarantor
    counts as defaulted and the survivor as alive, so a joint default of both parties is in the CVA and in the DVA.
    """

    names: Names
    shocks: tuple[Shock, ...]

    def intensity(self, *names: str) -> float:
        """Of the shocks that hit any of these names."""
        return sum(shock.intensity for shock in self.shocks if not shock.names.isdisjoint(names))

    def density(self, market: Market, kind: LossKind, times: Floats, order: int, draws: Draws) -> Density:
        roles = self.names.roles(kind)
        variables = DensityVariables(market, self.names, roles, times)
        alone = variables.cumulative - np.outer([self.intensity(name) for name in roles.members], variables.times)
        parties = [name for name in roles.members if name not in roles.defaulted]
        spared = self._spared(roles, parties, variables.times)

        # The rate at which the first name defaults in a joint shock, by the guarantors that no shock has hit by then.
        jointly: defaultdict[frozenset[str], Floats] = defaultdict(lambda: np.zeros(times.size))
        for standing, probability in spared.items():
            for shock in self.shocks:
                if roles.first in shock.names:
                    jointly[standing - shock.names] += shock.intensity * probability

        total = variables.constant(np.zeros(times.size), order)
        for standing in dict.fromkeys([*spared, *jointly]):
            probability = spared.get(standing, np.zeros(times.size))
            rate = probability * (variables.hazard - self.intensity(roles.first)) + jointly[standing]
            term = variables.constant(np.ones(times.size), order)
            term.multiply(HAZARD, rate, probability, 0.0)
            for variable, name in enumerate(roles.members):
                if name in standing:
                    term.multiply_by_default(variable, alone[variable])
            total.add(term)
        for variable, name in enumerate(roles.members):
            if name in parties:
                total.multiply_by_survival(variable, alone[variable])
        return variables.density(total)

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        """The two names' own chances, but that a shock which hits both counts once."""
        parties = self.names.parties.members
        twice = sum(map(self.intensity, parties)) - self.intensity(*parties)
        apart, lift = Independent(self.names).survival(market, times, order), np.exp(twice * times)
        gradient = lift[..., None] * apart.gradient
        return Density(lift * apart.value, apart.columns, gradient, lambda payoffs: apart.hessian(lift * payoffs))

    def _spared(self, roles: Roles, parties: list[str], times: Floats) -> dict[frozenset[str], Floats]:
        """The probability that joint shocks have spared the parties and, of the guarantors, exactly each set.

        Every term is positive, where inclusion-exclusion would lose a small probability in rounding.
        """
        spared = {frozenset(roles.defaulted): np.exp(-self.intensity(*parties) * times)}
        for shock in self.shocks:
            if shock.names.isdisjoint(parties):
                arrived, absent = -np.expm1(-shock.intensity * times), np.exp(-shock.intensity * times)
                before, spared = spared, {standing: p * absent for standing, p in spared.items()}
                for standing, probability in before.items():
                    left = standing - shock.names
                    spared[left] = spared.get(left, 0.0) + probability * arrived
        return spared
