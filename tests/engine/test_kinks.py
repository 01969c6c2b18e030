"""Smoothed second derivatives by quadrature, so with no noise, against Bachelier's formula."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from cva_engine.exposure.exercise import probability
from cva_engine.exposure.kinks import Spike, positive_part, smoothing

NORMALS = np.linspace(-8, 8, 32001)
WEIGHTS = norm.pdf(NORMALS) / norm.pdf(NORMALS).sum()


def gamma(expected, mean):
    return float(jax.jvp(jax.grad(expected), (mean,), (1.0,))[1])


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("mean", [-1.0, 0.0, 0.7])
def test_the_gamma_of_a_kink_is_the_density_there(mean, rough):
    spike = Spike(jnp.asarray(smoothing(2**17, rough, 0).kink), jnp.asarray(1.0))
    assert gamma(lambda m: WEIGHTS @ positive_part(m + NORMALS, spike), mean) == pytest.approx(norm.pdf(mean), rel=1e-3)


@pytest.mark.parametrize("payout", [0.3, 1.0, 3.0])
@pytest.mark.parametrize("mean", [-1.0, 0.7])
def test_paths_that_rest_on_the_kink_do_not_bias_the_gamma_of_a_jump(mean, payout):
    """A digital is worth exactly zero wherever it was not exercised."""
    kink, (blurs, shares) = smoothing(2**17, True, 2)
    spike = Spike(jnp.asarray(kink), jnp.asarray(1.0))

    def expected(m):
        values = (payout * probability(m + NORMALS, blur**2) for blur in blurs)
        return sum(share * WEIGHTS @ positive_part(x, spike) for share, x in zip(shares, values, strict=True))

    assert gamma(expected, mean) == pytest.approx(-payout * mean * norm.pdf(mean), rel=0.06)
