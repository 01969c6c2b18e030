"""Today's value-at-risk (VaR) of a netting set, and the scale that makes its dynamic margin equal today's amount.

The scale depends on the market through today's VaR. So a bump of the market leaves today's margin as it is given, and
the Greeks allow for that.
"""

import jax
import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.errors import Fault, InputError
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.initial_margin import LARGEST_SCALE, DynamicMargin
from cva_engine.exposure.kinks import smoothing
from cva_engine.exposure.margining import cash_value, log_cash_weights
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.compilation import device, float64
from cva_engine.simulation.path_margin import ScaledMargin
from cva_engine.simulation.sobol import Points, sobol_basis
from cva_engine.simulation.tile_draws import Aim
from cva_engine.simulation.tile_shapes import lanes_for, normal_count, tile_shape
from cva_engine.simulation.tiles import Tile

FIELDS = {1: "initial_margin", -1: "own_initial_margin"}
"""Of an agreement, by the sign of the side that holds the margin."""


def value_at_risk_today(netting_set: NettingSet, sign: int, differentiate: bool = False) -> tuple[float, Floats]:
    """Unscaled and in the agreement's currency, with the gradient of its log if that is asked for.

    It is the margin of a tile with one default time, which is today, so it is the very quantity that the paths give.
    """
    csa, market, today = netting_set.csa, netting_set.market, np.zeros(1)
    rule = csa.dynamic_margin(Exposed(sign)) if csa else None
    assert csa is not None and rule is not None
    unscaled = DynamicMargin(rule.quantile, rule.horizon_days)

    def derive() -> tuple[float, Floats]:
        netting_set.prepare(differentiate)
        shape, normals = tile_shape(netting_set, lanes_for(netting_set), device()), normal_count(netting_set)
        exposed, sharp = Exposed(sign, survives=True, margin_alone=True), smoothing(1, 0, False)
        scramble = np.zeros((shape.times, 2, normals), dtype=np.uint32)
        points = Points(np.zeros(shape.times, dtype=np.int64), scramble + 1, sobol_basis(normals))
        with float64(), jax.default_device(jax.local_devices()[0]):
            tile = Tile(netting_set, today, shape, [exposed], ScaledMargin(unscaled))
            (found,) = tile.exposures(tile.draws(Aim(exposed, shifts=False), points, 1), sharp, differentiate)
        total, slopes = float(found.sums.exposure[0]), np.zeros(len(netting_set.parameters))
        if (gradient := found.gradient) and found.adjoints and total > 0:
            for valued, adjoints in zip(netting_set.all_valued, found.adjoints, strict=True):
                for columns, part in valued.pull_back(adjoints, 1):
                    gradient.add_columns(columns, part)
            columns, weights = log_cash_weights(csa.currency, market, today)
            gradient.add(columns, -total * weights)
            slopes = gradient.total[0] / total
        return total / shape.lanes / float(cash_value(csa.currency, market, today)[0]), slopes

    if not netting_set.netted.last_day:
        return 0.0, np.zeros(len(netting_set.parameters))
    return netting_set.derived(("VaR today", unscaled, differentiate, market.values.tobytes()), derive)


def scaled_margin(netting_set: NettingSet, exposed: Exposed, differentiate: bool = False) -> ScaledMargin | None:
    """None where no dynamic margin counts. Raises InputError if no scale can give today's amount."""
    if (rule := netting_set.csa.dynamic_margin(exposed) if netting_set.csa else None) is None:
        return None
    if rule.today is None or not netting_set.netted.last_day:
        return ScaledMargin(rule)
    value_at_risk, log_gradient = value_at_risk_today(netting_set, exposed.sign, differentiate)
    if (scale := rule.scale_from_today(value_at_risk)) is None:
        return ScaledMargin(rule)
    if scale > LARGEST_SCALE:
        cause = "the trades that count for initial margin have no risk today, so no scale gives this amount"
        remedy = "leave `today` out, or give the margin as a fixed amount"
        raise InputError(Fault(("collateral", FIELDS[exposed.sign], "today"), f"{cause}: {remedy}"))
    return ScaledMargin(rule._replace(scale=scale), -log_gradient)
