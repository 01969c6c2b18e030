"""Checks with no sampling error: each compressed value against the plain sum, and each derivative against a difference.

Both sides of a check are valued on the very same paths.
"""

from dataclasses import replace

import jax
import numpy as np
import pytest

from cva_engine.core.padding import padded
from cva_engine.exposure import bermudans, compression, european_options, hermite_series
from cva_engine.exposure.collateral import Exposed
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.exposure.path_dates import PathDates, joined
from cva_engine.exposure.position import NO_PARAMETERS, Position
from cva_engine.exposure.single_flows import add_single_flows
from cva_engine.models.rates_fx.gaussian import normal_probability
from cva_engine.simulation.bundles import Bundles
from cva_engine.simulation.sampling_plan import SamplingPlan
from tests import sets
from tests.engine.exposure.problems import problem
from tests.laws import crowded_requests, random_requests
from tests.laws.agreement import thorough

PLAN = SamplingPlan(1, 2**15)


class FlowByFlow(Position):
    def __init__(self, setting, rows):
        super().__init__(setting, rows)
        until = self.flows["until"].astype(np.int64)
        add_single_flows(self, self.flow_rows, np.ones(len(rows)), 0 * until, until)


def deliver_flow_by_flow(position, source, size, decisions):
    """One holding for each flow and each number of decisions that have been made on it."""
    flows, option = position.flows[source], decisions.option[source]
    for made in range(1, flows["stage"].max(initial=0) + 2):
        own = np.flatnonzero(flows["stage"] + 1 >= made)
        decision, until = decisions.first[option[own]] + made - 1, flows["until"][own].astype(np.int64)
        following = decisions.day[np.minimum(decision + 1, len(decisions.day) - 1)]
        off = np.where(flows["stage"][own] + 1 > made, np.minimum(following, until), until)
        counts = np.full(len(own), made)
        add_single_flows(position, source[own], size[own], decisions.day[decision], off, None, (decisions, counts))


def built(of, allowed_error):
    return NettingSet(of.netted, of.market, allowed_error=allowed_error)


def values_on_the_same_paths(of, *netting_sets):
    """Every day that either needs becomes a step of both."""
    dates = PathDates(joined([x.compression.step_days for x in netting_sets]), 0)
    for netting_set in netting_sets:
        own = netting_set.compression
        own.dates, own.steps, own.bridged, own.bridged_fx = dates, padded(dates.steps, (17, 33, 65)), False, False
    guide = replace(of)
    vars(guide)["netting_set"] = netting_sets[0]
    sample = guide.sample(1, PLAN, range(2))
    for netting_set in netting_sets[1:]:
        netting_set.derived("linear risk", lambda: netting_sets[0].linear_risk)
    return [Bundles(x, sample, PLAN, Exposed()).net_values() for x in netting_sets]


def relative_error(found, wanted):
    return np.sqrt(np.mean((found - wanted) ** 2)) / wanted.std(axis=-1).mean()


def only(request, kind, count):
    return request | {"trades": list(kind(crowded_requests.Random(1), count)), "collateral": None}


BASE = crowded_requests.draw(0)


@pytest.mark.parametrize("count", [3, 24])
def test_the_series_and_the_accruing_coupons_are_the_sum_of_the_flows(monkeypatch, count):
    of = problem(only(BASE, crowded_requests.swaps, count))
    compressed = built(of, 0)
    monkeypatch.setattr(compression, "LinearFlows", FlowByFlow)
    assert 0 < relative_error(*values_on_the_same_paths(of, compressed, built(of, 0))) < 2e-4


@pytest.mark.parametrize("count", [40, 60, 80])
def test_interpolated_coupons_lose_no_more_than_is_estimated(monkeypatch, count):
    """They differ by noise that is independent of the value, which adds to its variance."""
    of = problem(only(BASE, crowded_requests.swaps, count))
    compressed = built(of, 1)
    assert compressed.compression.setting.grid.spacing
    monkeypatch.setattr(compression, "LinearFlows", FlowByFlow)
    found, wanted = values_on_the_same_paths(of, compressed, built(of, 0))
    deviation, lost = found.std(axis=-1), np.sqrt(np.mean((found - wanted) ** 2, axis=-1))
    weights = of.sample(1, PLAN, range(2)).weights
    share = (weights * (np.hypot(deviation, lost) - deviation)).sum() / (weights * deviation).sum()
    assert share < compressed.compression.coupon_error < 6 * share


@pytest.mark.parametrize("kind", [crowded_requests.offsetting_swaptions, crowded_requests.sold_bermudan])
def test_a_delivered_swap_is_the_sum_of_its_flows(monkeypatch, kind):
    """The offsetting pairs' net value is a twentieth of one swap's.

    On the few days when two coupons accrue at once, the two differ by noise. That adds to the value's variance.
    """
    of = problem(only(BASE, kind, 3))
    compressed = built(of, 0)
    for module in european_options, bermudans:
        monkeypatch.setattr(module, "add_deliveries", deliver_flow_by_flow)
    found, wanted = values_on_the_same_paths(of, compressed, built(of, 0))
    by_time = np.sqrt(np.mean((found - wanted) ** 2, axis=-1)) / wanted.std(axis=-1).mean()
    assert 0 < np.quantile(by_time, 0.75) < 2e-4
    assert relative_error(found, wanted) ** 2 / 2 < compression.COUPON_TOLERANCE / 10


@pytest.mark.parametrize(
    ("kind", "count"), [(crowded_requests.collars, 12), (crowded_requests.offsetting_swaptions, 7)]
)
def test_the_series_of_options_is_the_sum_of_the_options(kind, count):
    """The error is set beside the net value, which for offsetting options is a small part of each."""
    of = problem(only(BASE, kind, count))
    compressed, exact = built(of, 1e-9), built(of, 0)
    assert compressed.cost < exact.cost
    found, wanted = values_on_the_same_paths(of, compressed, exact)
    assert 0 < relative_error(found, wanted) < 0.01


def test_a_resetting_leg_in_the_series_is_the_sum_of_its_flows():
    leg = {"currency": "USD", "notional": 5.4e6, "index": "SOFR", "frequency": "6M", "resets": True}
    swap = sets.cross_currency_swap(leg, sets.XCCY["receive"], "2024-09-16", "2028-09-16")
    of = problem(sets.request([swap], ("EUR", "USD")))
    found, wanted = values_on_the_same_paths(of, built(of, 1), built(of, 0))
    assert 0 < relative_error(found, wanted) < 1e-3


@pytest.mark.parametrize("seed", range(14))
def test_the_derivatives_of_the_market_values_equal_differences(seed):
    netting_set = problem(random_requests.draw(seed)).netting_set
    values, step = (
        netting_set.market.values,
        1e-7 * np.random.default_rng(seed).normal(size=len(netting_set.market.values)),
    )
    for position in netting_set.compression.positions:
        found = position.market_values(values, position.parameters)
        up, down = (position.market_values(values + x * step, NO_PARAMETERS) for x in (1, -1))
        slopes, scale = (
            found.gradient @ step[position.parameters],
            np.abs(found.gradient) @ np.abs(step[position.parameters]),
        )
        # The boundary of an option that is sure to be exercised, or never, is only the edge of its bracket.
        moves = (scale > 0) | (np.abs(found.value) > 1)
        error = np.abs(slopes - (up.value - down.value) / 2) - 1e-15 * np.abs(found.value).max()
        assert (error <= 1e-5 * scale)[moves].all() and moves.any(), type(position)
        if hasattr(position, "option_values"):
            change = (position.option_values(up).value - position.option_values(down).value) / 2
            assert position.option_values(found).gradient @ step[position.parameters] == pytest.approx(
                change, rel=1e-4, abs=1e-7
            )


@pytest.mark.parametrize("seed", [1, 9, *thorough(4, 7)])
def test_the_adjoint_sweep_equals_a_difference_on_the_same_paths(seed):
    """These hold each rule for missed payments, a minimum transfer, and wrong-way risk."""
    of = problem(random_requests.draw(seed))
    netting_set, exposed = of.netting_set, of.exposed("cva")
    bundles = Bundles(netting_set, of.sample(1, PLAN, range(1)), PLAN, exposed, order=0)
    gradient = bundles.expected_exposure(True).gradient.sum(axis=(0, 1))
    kinds = np.array([of.market.factors[column].kind for column in netting_set.parameters])
    largest = [np.flatnonzero(kinds == kind)[np.abs(gradient[kinds == kind]).argmax()] for kind in np.unique(kinds)]
    for place in largest:
        moved = (netting_set.bumped(netting_set.parameters[place], step) for step in (1e-8, -1e-8))
        up, down = (bundles.expected_exposure(on=x).means.exposure.sum() for x in moved)
        assert gradient[place] == pytest.approx((up - down) / 2e-8, rel=2e-4), kinds[place]


def test_the_adjoint_of_a_series_is_that_of_its_recurrence(float64):
    draw = np.random.default_rng(3)
    arguments = draw.normal(size=(12, 5)), draw.normal(size=(5, 4)), draw.uniform(0.2, 1.5, 5)
    seed = draw.normal(size=(5, 4))
    found, wanted = (jax.vjp(x, *arguments)[1](seed) for x in (hermite_series.series, hermite_series._clenshaw))
    for ours, theirs in zip(found, wanted, strict=True):
        assert np.asarray(ours) == pytest.approx(np.asarray(theirs), rel=1e-10)


def test_the_slope_of_the_normal_probability_equals_a_difference(float64):
    x = np.linspace(-6, 6, 25)
    slope = jax.vmap(jax.grad(normal_probability))(x)
    difference = np.asarray(normal_probability(x + 1e-5) - normal_probability(x - 1e-5)) / 2e-5
    assert np.asarray(slope) == pytest.approx(difference, abs=1e-9)
