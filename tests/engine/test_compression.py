"""The proxies of a book against the uncompressed sum of its flows."""

from dataclasses import replace
from datetime import date, timedelta

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.books import book
from cva_engine.analytics.case import prepare
from cva_engine.estimators.conditional import Conditional, Depth
from cva_engine.exposure import compression
from cva_engine.exposure.roster import EMPTY, Roster, most_at_once
from cva_engine.models import gaussian
from cva_engine.models.claims import claims
from cva_engine.simulation.sampling_plan import Design
from cva_service.local import price
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.request import CvaRequest


def problem(size, mean_reversion=0.03, volatility=0.008, years=None, **fields):
    request = book(size) | fields
    request["model"]["rates"]["EUR"] = {"mean_reversion": mean_reversion, "volatility": volatility}
    for place, trade in enumerate(request["trades"] if years else ()):
        trade["end"] = f"{2025 + place % years}{trade['end'][4:]}"
    return prepare(engine_request(CvaRequest.model_validate(request))).problem


@jax.jit
def _loadings(drivers, speed, volatility, ends, laid_out):
    return gaussian.loadings(gaussian.increments(drivers, speed, volatility, ends[:, None]), speed, laid_out[..., None])


def loadings(netting_set, ends, laid_out):
    model = netting_set.market.rates["EUR"]
    speed, volatility = netting_set.market.values[[model.mean_reversion, model.volatilities[0]]]
    padded = np.pad(laid_out, ((0, 0), (0, -laid_out.shape[1] % 256)))  # so that few shapes are compiled
    rows = _loadings(netting_set.setup.drivers, np.full((1, 1), speed), np.full((1, 1, 1), volatility), ends, padded)
    return np.asarray(rows)[: laid_out.shape[1], :, 0]


def errors(netting_set, day):
    """Relative errors in the mean and the standard deviation of the value, both in closed form.

    The uncompressed value takes every flow by itself, on a path with daily steps.
    """
    flows, values = netting_set.netted.linear, netting_set.flows.values
    live = flows["pay"] > day
    ends = np.append(np.maximum(np.floor(day) - np.arange(400.0)[::-1], 0), day) / 365
    every = claims(0, day, *(flows[field][live] for field in ("pay", "start", "end", "fixing")))
    inputs = netting_set.at(np.array([day]))
    amounts = inputs.values[0, : netting_set.shape.claims]
    moments = [
        (weights.sum(), np.sqrt(weights @ np.expm1(rows @ rows.T) @ weights))
        for weights, rows in (
            (values[live], loadings(netting_set, ends, every)),
            (amounts, loadings(netting_set, inputs.frames.ends[0], inputs.frames.claims[0])),
        )
    ]
    return np.abs(np.subtract(*moments)) / moments[0][1]


@pytest.mark.parametrize(
    ("size", "model", "bound"),
    [
        (2, {}, 1e-6),
        (2, {"mean_reversion": 0.0, "volatility": 0.02}, 1e-6),
        (2, {"mean_reversion": -0.04}, 1e-6),
        (2, {"mean_reversion": 2.0}, 1e-6),
        (60, {}, 2e-4),
        (60, {"mean_reversion": 0.5}, 2e-4),
        (60, {"years": 3}, 1e-6),
    ],
    ids=str,
)
def test_moments_match_the_uncompressed_sum(size, model, bound):
    netting_set = problem(size, **model).netting_set
    assert bool(netting_set.compression.bands) == (size > 2 and "years" not in model)
    mean, deviation = np.transpose([errors(netting_set, x * netting_set.horizon + 0.3) for x in (0.02, 0.1, 0.3, 0.5)])
    assert mean.max() < 1e-8
    assert deviation.mean() < bound, deviation


@pytest.mark.parametrize("fields", [{}, {"collateral": {"threshold": 1e5, "margin_period_days": 14}}], ids=str)
def test_cva_matches_exact_simulation_of_every_coupon(fields):
    compressed = problem(9, **fields)
    exact = replace(compressed, exact=True)
    assert compressed.netting_set.shape.steps < exact.netting_set.shape.steps
    design = Design(seed=1, paths=2**19)
    rough, fine = (Conditional(x, "cva", design, range(32), Depth.PRICE).value for x in (compressed, exact))
    error = np.std(rough - fine, ddof=1) / np.sqrt(32) / -fine.mean()
    assert error < 5e-4
    assert abs(rough.mean() / fine.mean() - 1) < 4 * error + compression.TOLERANCE


def test_an_error_beyond_the_interval_is_estimated_and_flagged():
    request = book(1) | {"greeks": []}
    swap = {"type": "swap", "index": "EURIBOR6M", "notional": 1e7, "fixed_rate": 0.03}
    days = [date(2024, 1, 15) + timedelta(days=day) for day in range(175)]
    request["trades"] = [
        swap | {"start": day, "end": day.replace(year=2028), "direction": ("pay_fixed", "receive_fixed")[place % 2]}
        for place, day in enumerate([day for day in days if day.weekday() < 5 and day.day < 28][:110])
    ]
    flat = prepare(engine_request(CvaRequest.model_validate(request))).problem.netting_set
    measured = np.mean([errors(flat, day + 0.5)[1] for day in range(100, 1400, 150)])
    assert measured / 3 < flat.compression.error < 3 * measured
    assert "reset dates" in price(request)["warnings"][-1]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 20)), max_size=30))
def test_a_roster_seats_exactly_the_items_that_are_needed(spans):
    on = np.array([start for start, _ in spans], dtype=np.int64)
    off = on + np.array([length for _, length in spans], dtype=np.int64)
    roster = Roster(on, off)
    assert roster.size == most_at_once(on, off)
    for day, seated in enumerate(roster.at(np.arange(62) + 0.5)):
        assert sorted(seated[seated != EMPTY]) == np.flatnonzero((on <= day) & (day < off)).tolist()
