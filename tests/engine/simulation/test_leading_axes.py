import numpy as np
import pytest

from cva_engine.simulation import noise
from cva_engine.simulation.importance_sampling import Proposal
from cva_engine.simulation.leading_axes import leading_axes
from cva_engine.simulation.sampling_plan import SamplingPlan, Stream, to_scramble
from cva_engine.simulation.sobol import Points, sobol_basis
from cva_engine.simulation.wrong_way import Independent


def directions():
    """The second time has a direction twice, and the third has none."""
    found = np.random.default_rng(1).normal(size=(3, 4, 9)) * np.array([1e6, 1.0, 1e-4, 3.0])[:, None]
    found[1, 2], found[2] = 5 * found[1, 0], 0.0
    return found


def test_they_are_orthonormal_whatever_the_directions():
    axes = np.concatenate(leading_axes(directions()), axis=2)
    assert axes @ axes.mT == pytest.approx(np.tile(np.eye(4), (3, 1, 1)), abs=1e-9)


def test_they_are_those_of_gram_and_schmidt():
    wanted, triangle = np.linalg.qr(directions()[0].T)
    assert leading_axes(directions())[0][0] == pytest.approx((wanted * np.sign(np.diag(triangle))).T, abs=1e-5)


def test_the_noise_has_its_correlations_and_the_first_coordinate_lies_along_the_first_direction(float64):
    """Four steps of two normals, and the minimum transfer's. Each case of `directions` has 64 bundles of 256 paths."""
    axes, spare = (np.repeat(x, 64, axis=0) for x in leading_axes(directions()))
    by_step = np.pad(axes[..., :8].reshape(192, 4, 4, 2), ((0, 0), (0, 0), (1, 0), (0, 0)))
    laid_out = noise.laid_out(by_step, np.concatenate([spare, axes[..., 8:]], axis=2), np.zeros((192, 4)))
    scramble = np.tile(to_scramble(SamplingPlan(1, 4096).bits(Stream.CVA, range(1), 17)), (192, 1, 1))
    points, none = Points(np.arange(192) * 256, scramble, sobol_basis(17)), np.zeros(192)
    factors = noise.Correlating(np.eye(1), np.full((192, 5, 1, 1), 2.0))
    terms = True, factors, Independent(), Proposal(none, False, none), laid_out, 1, points
    drawn = noise.draw(*terms, np.tile(np.arange(256), (192, 1)))
    of_steps = np.concatenate([drawn.noise.increments, drawn.noise.bridges / 2], axis=2)[:, 1:].reshape(192, 8, 256)
    normals = np.hstack([of_steps, drawn.gap_normal[:, None]])
    for own in normals.reshape(3, 64, 9, 256):
        assert np.cov(np.hstack(own)) == pytest.approx(np.eye(9), abs=0.02)
    assert axes[0, :1, :8] @ of_steps[0] == pytest.approx(np.asarray(drawn.coordinates[0, :1]), abs=1e-5)

    some = np.random.default_rng(3).integers(256, size=(192, 256))
    again = np.asarray(noise.draw(*terms, some).noise.increments)
    assert again == pytest.approx(
        np.take_along_axis(np.asarray(drawn.noise.increments), some[:, None, None], axis=3), abs=1e-12
    )
