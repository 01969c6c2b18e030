"""Array types and the time axis shared by the whole engine."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

DAYS_PER_YEAR = 365.0
"""Curve and model time is ACT/365F from the valuation date."""

BASIS_POINT = 1e-4
