"""Confidence intervals across replicates."""

import numpy as np
from scipy.special import stdtrit

from cva_engine.core.arrays import Floats


def intervals(replicates: Floats, confidence: float) -> Floats:
    """From `[replicate, ...]` to `[..., 3]`: the mean, its standard error and the Student-t half-width."""
    count = len(replicates)
    error = replicates.std(axis=0, ddof=1) / np.sqrt(count)
    mean = replicates.mean(axis=0) + 0.0  # no minus sign on a zero
    return np.stack([mean, error, error * stdtrit(count - 1, (1 + confidence) / 2)], axis=-1)
