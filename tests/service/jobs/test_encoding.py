"""Partials and results on their way through JSON."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cva_engine.errors import InputError
from cva_service.jobs.encoding import decode_partial, encode_partial, encode_result

FINITE = st.floats(allow_nan=False, allow_infinity=False)
ESTIMATE = {"value": 1e308, "std_error": 1.0, "half_width": 2.0}


@settings(derandomize=True, deadline=None)
@given(arrays(np.float64, array_shapes(min_dims=0, min_side=0), elements=FINITE))
def test_a_partial_keeps_its_shape_and_every_bit(array):
    for view in (array, array.T):
        decoded = decode_partial(encode_partial({"x": view}))["x"]
        assert (decoded.shape, decoded.tobytes()) == (view.shape, view.tobytes())


def test_random_bit_patterns_and_negative_zero_survive():
    values = np.random.default_rng(1).integers(2**64, size=100_000, dtype=np.uint64).view(np.float64)
    values = np.append(values[np.isfinite(values)], [-0.0, 5e-324])
    assert decode_partial(encode_partial({"x": values}))["x"].tobytes() == values.tobytes()


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), np.float32("-inf")])
def test_a_result_names_its_figure_that_is_not_finite(bad):
    with pytest.raises(InputError, match="/sensitivities/1/half_width"):
        encode_result({"sensitivities": [ESTIMATE, ESTIMATE | {"half_width": bad}]})
    with pytest.raises(InputError, match="/exposure/0/pfe/value"):
        encode_result({"sensitivities": [], "exposure": [{"pfe": ESTIMATE | {"value": bad}}]})


def test_rows_whose_sum_overflows_are_still_finite():
    result = {"dva": None, "sensitivities": [ESTIMATE, ESTIMATE]}
    assert json.loads(encode_result(result)) == result
