"""The kernel's random numbers and its Gaussian building blocks, against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

from cva_engine.exposure.shape import Shape
from cva_engine.models import gaussian
from cva_engine.simulation import sobol as normals
from cva_engine.simulation.sampling_plan import Design, Stream, to_scramble
from cva_engine.simulation.tiles import tile_size


def scrambled(count, dimensions, replicates):
    points = normals.sobol_points(jnp.asarray(normals.sobol_basis(dimensions)), jnp.arange(count))
    words = to_scramble(Design(1, 4096).bits(Stream.CVA, range(replicates), dimensions))
    return np.asarray(normals.uniforms(points[None], words[:, :1], words[:, 1:]))


def test_the_quantile_is_scipys():
    tail = np.geomspace(2.0**-33, 0.5, 2001)
    u = np.concatenate([tail, 1 - tail])
    assert normals.normal_quantile(jnp.asarray(u)) == pytest.approx(special.ndtri(u), abs=1e-11)


def test_the_points_are_scipys():
    points = normals._reverse_bits(normals.sobol_points(jnp.asarray(normals.sobol_basis(9)), jnp.arange(256)))
    expected = stats.qmc.Sobol(9, scramble=False).random(256)
    assert sorted(map(tuple, np.asarray(points) / 2.0**32)) == sorted(map(tuple, expected))


def test_scrambling_keeps_the_strata_and_makes_each_point_uniform():
    u = scrambled(64, 5, 4000)
    assert (np.sort((u * 64).astype(int), axis=1) == np.arange(64)[:, None]).all()
    cells = (u[..., 0] * 8).astype(int) * 8 + (u[..., 1] * 8).astype(int)
    assert (np.sort(cells, axis=1) == np.arange(64)).all()
    assert stats.kstest(u[:, 17, 3], "uniform").pvalue > 0.01
    assert abs(np.corrcoef(u[:, 17, 3], u[:, 17, 4])[0, 1]) < 0.05


def test_a_replicate_does_not_depend_on_its_block():
    design = Design(7, 4096)
    assert (design.bits(Stream.DVA, range(32), 9)[5:7, :4] == design.bits(Stream.DVA, range(5, 7), 4)).all()


@pytest.mark.parametrize("speeds", [(0.0, 0.0), (1e-8, 0.03), (-0.05, 0.05), (0.012, 0.4), (3.0, 0.0)])
def test_the_state_has_the_models_covariance(speeds):
    correlation, horizon = np.array([[1.0, 0.6], [0.6, 1.0]]), 9.0
    volatility = np.array([[0.01, 0.02], [0.015, 0.005]])
    drivers = gaussian.Drivers(correlation, np.zeros((2, 0)), np.array([2.0]))
    ends = jnp.array([0.0, 2.0, 8.3, horizon])[:, None]
    steps = jax.jit(gaussian.increments)(drivers, jnp.array(speeds)[:, None], volatility[..., None], ends)
    rows = np.concatenate([steps.factor, steps.integral]).reshape(4, -1)

    def loading(variable, s):
        speed, left = speeds[variable % 2], horizon - s
        kernel = np.exp(-speed * left) if variable < 2 else (-np.expm1(-speed * left) / speed if speed else left)
        return volatility[variable % 2, int(s > 2)] * kernel

    for i, j in np.ndindex(4, 4):
        product = quad(
            lambda s, i=i, j=j: loading(i, s) * loading(j, s), 0, horizon, points=[2], epsrel=1e-12, epsabs=0
        )
        assert rows[i] @ rows[j] == pytest.approx(correlation[i % 2, j % 2] * product[0], rel=1e-10)


def test_derivatives_in_mean_reversion_hold_at_zero():
    slope = jax.grad(gaussian.bond_loading)
    assert (slope(0.0, 7.0), jax.grad(slope)(0.0, 7.0)) == pytest.approx((-(7.0**2) / 2, 7.0**3 / 3))


def test_a_gpu_gets_larger_tiles():
    shape = Shape(5, 24, 1, 0, 1, False, False, 0, 0, 0, False, False)
    assert tile_size(shape, 16, "gpu") >= 16 * tile_size(shape, 16, "cpu")
