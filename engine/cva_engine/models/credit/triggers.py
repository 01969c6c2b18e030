"""The Gaussian copula's view of one kind of loss: a name has defaulted once its normal trigger is below a threshold."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri_exp

from cva_engine.core.arrays import Floats
from cva_engine.models.credit.taylor_expansion import TaylorExpansion

_FIRST_AT_ZERO, _OTHER_AT_ZERO = -1e4, -1e8
"""Stand-ins for the threshold −∞ of a name that cannot have defaulted yet, far enough out to give the limit. Where
several names are there, the first one is let to default, since the density is differentiated in its hazard."""


@dataclass(frozen=True)
class Triggers:
    """In the order of the roles: the first name, those that must have defaulted, and any survivor last."""

    cumulative: Floats
    """`[name, point]` cumulative hazards, none negative."""
    correlation: Floats
    has_survivor: bool
    with_correlations: bool
    """Whether the correlations are variables."""
    order: int

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.cumulative)), 2)) if self.with_correlations else []

    def constant(self, value: Floats) -> TaylorExpansion:
        """The variables are laid out as in `density_variables`."""
        return TaylorExpansion.constant(value, len(self.cumulative) + len(self.pairs) + 1, self.order)

    def thresholds(self) -> Floats:
        """`Φ⁻¹(1 − exp(−Λ))`"""
        thresholds = np.maximum(-ndtri_exp(-self.cumulative), _OTHER_AT_ZERO)
        thresholds[0] = np.maximum(thresholds[0], _FIRST_AT_ZERO)
        return thresholds
