"""Names that default independently.

With cumulative hazards `Λ`, a loss has the density `λ_first exp(−Λ_first) Π_defaulted (1 − exp(−Λ)) exp(−Λ_survivor)`.
"""

from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density, Draws, LossKind
from cva_engine.models.credit.density_variables import DensityVariables
from cva_engine.models.credit.names import Names


@dataclass(frozen=True)
class Independent:
    """In closed form for any number of names: the other names' default times are integrated out."""

    names: Names

    def density(self, market: Market, kind: LossKind, times: Floats, order: int, draws: Draws) -> Density:
        roles = self.names.roles(kind)
        variables = DensityVariables(market, self.names, roles, times)
        expansion = variables.constant(np.ones(times.size), order)
        variables.multiply_by_first_default(expansion)
        for variable, name in enumerate(roles.others, start=1):
            multiply = expansion.multiply_by_survival if name == roles.survivor else expansion.multiply_by_default
            multiply(variable, variables.cumulative[variable])
        return variables.density(expansion)

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        variables = DensityVariables(market, self.names, self.names.parties, times)
        expansion = variables.constant(np.ones(times.size), order)
        for variable, cumulative in enumerate(variables.cumulative):
            expansion.multiply_by_survival(variable, cumulative)
        return variables.density(expansion)
