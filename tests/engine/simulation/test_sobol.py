"""The kernel's random numbers, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from cva_engine.simulation import sobol as normals
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream, to_scramble

pytestmark = pytest.mark.usefixtures("float64")


def scrambled(count, dimensions, replicates):
    scramble = to_scramble(SamplingPlan(1, 4096).bits(Stream.CVA, range(replicates), dimensions))
    points = normals.Points(jnp.zeros(replicates, int), scramble, jnp.asarray(normals.sobol_basis(dimensions)))
    words = normals.words(points, jnp.tile(jnp.arange(count), (replicates, 1)))(0, dimensions)
    return (np.asarray(words).mT + 0.5) / 2**32


def test_the_quantile_is_scipys_to_single_precision_and_is_odd():
    lower = np.unique(np.geomspace(1, 2**31, 2001).astype(np.uint32)) - 1
    found, upper = (np.asarray(normals.normal_quantile(jnp.asarray(x))) for x in (lower, ~lower))
    assert found == pytest.approx(special.ndtri((lower + 0.5) / 2**32), rel=5e-7)
    assert (upper == -found).all()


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
    plan = SamplingPlan(7, 4096)
    assert (plan.bits(Stream.DVA, range(32), 9)[5:7, :4] == plan.bits(Stream.DVA, range(5, 7), 4)).all()
