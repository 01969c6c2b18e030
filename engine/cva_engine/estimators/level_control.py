"""How much of the first control variate of `simulation.stein` the pathwise deltas take.

Let `s` be the standard deviation of the value at the last margin call, and `b` the chance that the exposure follows
that value one for one. Per unit of the value's mean delta, the pathwise estimate has a variance of about `b (1 − b)`.
The control, over `s²`, has the same jump with a slope that varies from path to path, and a likelihood ratio whose
variance is that of the exposure over `s²`. The coefficient is the one that minimises the sum of those.
"""

import numpy as np

from cva_engine.core.arrays import Floats
from cva_engine.estimators.pilot import pilot
from cva_engine.estimators.problem import Problem
from cva_engine.exposure.collateral import Exposed
from cva_engine.simulation.bundles import ExpectedExposure

_SLOPE_VARIANCE = 0.25
"""Of the value's slope from path to path, as a share of its square. It is 0.1 to 0.5 on the profiles."""
_SCORE_VARIANCE = 0.2
"""The share of the likelihood ratio's variance that is left on Sobol points, which integrate it well as it is
smooth."""
_NEIGHBOURS = 5
"""The pilot's times over which a variance is averaged."""


def _coefficients(problem: Problem, exposed: Exposed) -> Floats:
    """`[day]`. The pilot adds the variance that the linearised value misses, which is all of it for a hedged set."""
    netting_set, found = problem.netting_set, pilot(problem, exposed)
    gaussian, days = netting_set.gaussian_exposure(exposed), np.arange(0.5, netting_set.horizon)
    linear = netting_set.gaussian_value.variance(np.maximum(days - netting_set.compression.lag, 0.0))
    missed = np.maximum(found.variance - linear[found.days.astype(np.int64)], 0.0)
    missed = np.convolve(np.pad(missed, _NEIGHBOURS // 2, mode="edge"), np.ones(_NEIGHBOURS) / _NEIGHBOURS, "valid")
    follows = np.clip(gaussian.on_default + gaussian.on_last_call, 0.0, 1.0)
    pathwise, of_exposure = follows * (1 - follows), gaussian.on_default * gaussian.deviation**2
    variance = (1 + _SLOPE_VARIANCE) * (linear + np.interp(days, found.days, missed))
    return pathwise / (pathwise * variance + _SCORE_VARIANCE * of_exposure + 1e-100)


def level_control(problem: Problem, exposed: Exposed, days: Floats, found: ExpectedExposure) -> Floats | float:
    """`[replicate, time, parameter]`: what to take from the pathwise gradient. Its mean is zero.

    Swaps in one currency need none, since one Sobol coordinate already decides which of their paths lose.
    """
    netting_set, day = problem.netting_set, days.astype(np.int64)
    if problem.is_linear_in_one_currency or found.level_slope is None:
        return 0.0
    coefficient = netting_set.derived(("level control", exposed), lambda: _coefficients(problem, exposed))
    mean = netting_set.gaussian_exposure(exposed).value[day]
    control = found.level_slope - found.means.exposure_by_level + mean * found.means.level
    deltas = netting_set.mean_gradient.on(np.maximum(days - netting_set.compression.lag, 0.0))
    return (coefficient[day] * control)[..., None] * deltas
