"""Names that default independently."""

from dataclasses import dataclass

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.market.state import Market
from cva_engine.models.credit.density import Density, Draws, Leg
from cva_engine.models.credit.features import Features
from cva_engine.models.credit.names import Names


@dataclass(frozen=True)
class Independent:
    """In closed form for any number of names: the other names' default times are integrated out."""

    names: Names

    def density(self, market: Market, leg: Leg, times: Floats, order: int, draws: Draws) -> Density:
        cast = self.names.cast(leg)
        features = Features(market, self.names, cast, times)
        jet = features.constant(np.ones(times.size), order)
        features.multiply_by_first_default(jet)
        for feature, name in enumerate(cast.others, start=1):
            multiply = jet.multiply_by_survival if name == cast.survivor else jet.multiply_by_default
            multiply(feature, features.cumulative[feature])
        return features.density(jet)

    def survival(self, market: Market, times: Floats, order: int) -> Density:
        features = Features(market, self.names, self.names.parties, times)
        jet = features.constant(np.ones(times.size), order)
        for feature, cumulative in enumerate(features.cumulative):
            jet.multiply_by_survival(feature, cumulative)
        return features.density(jet)
