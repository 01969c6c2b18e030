"""Normal orthant probabilities, against closed forms and a quadrature over a common factor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr, logsumexp, ndtr

from cva_engine.models.credit.orthant import orthant


def one_factor(limits, loadings):
    """Given the factor the variables are independent. Summed in logarithms, so tiny results keep their digits."""
    x, step = np.linspace(-30, 30, 12001, retstep=True)
    given_factor = (limits[:, :, None] - loadings[:, None, None] * x) / np.sqrt(1 - loadings**2)[:, None, None]
    return np.exp(logsumexp(log_ndtr(given_factor).sum(axis=0) - x**2 / 2, axis=1)) * step / np.sqrt(2 * np.pi)


def matrix(loadings):
    return np.where(np.eye(len(loadings)) > 0, 1.0, np.outer(loadings, loadings))


@pytest.mark.parametrize(
    "loadings",
    [
        (0.7, 0.7),
        (0.7, -0.7),
        (0.975, 0.975),
        (0.975, -0.975),
        (0.9995, 0.9995),
        (0.0, 0.5),
        (0.5, 0.6, 0.7),
        (0.5, -0.6, 0.7),
        (0.975, 0.975, 0.975),
        (0.975, 0.975, -0.975),
        (0.999, 0.999, 0.999),
        (0.2, -0.99, 0.9),
        (-0.77, -0.96, 0.99),
    ],
)
def test_relative_accuracy_holds_in_the_tails(loadings):
    loadings = np.array(loadings)
    limits = np.random.default_rng(1).uniform(-8, 5, (len(loadings), 120))
    limits[:, :20] = limits[0, :20] * np.sign(loadings + 1e-9)[:, None] + limits[:, 20:40] / 50
    expected = one_factor(limits, loadings)
    kept = expected > 1e-50
    assert expected[kept].min() < 1e-12
    assert orthant(limits, matrix(loadings))[kept] == pytest.approx(expected[kept], rel=1e-8, abs=0)


@st.composite
def matrices(draw):
    first, second, partial = (draw(st.floats(-0.99, 0.99)) for _ in range(3))
    third = first * second + partial * np.sqrt((1 - first**2) * (1 - second**2))
    return np.array([[1, first, second], [first, 1, third], [second, third, 1]])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(matrices())
def test_the_orthant_at_the_origin_has_its_closed_form(correlation):
    expected = 1 / 8 + np.arcsin(correlation[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    assert orthant(np.zeros((3, 1)), correlation)[0] == pytest.approx(expected, rel=1e-8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(matrices(), st.lists(st.floats(-6, 6), min_size=3, max_size=3))
def test_opposite_orthants_add_up_to_the_margins(correlation, limits):
    limits, flip = np.array(limits)[:, None], np.array([1, 1, -1])
    flipped = correlation * np.outer(flip, flip)
    pair = orthant(limits[:2], correlation[:2, :2])
    both = orthant(limits, correlation) + orthant(limits * flip[:, None], flipped)
    assert both == pytest.approx(pair, rel=1e-8, abs=1e-50)
    single = orthant(limits[1:], correlation[1:, 1:]) + orthant((limits * flip[:, None])[1:], flipped[1:, 1:])
    assert single == pytest.approx(ndtr(limits[1]), rel=1e-8, abs=0)
