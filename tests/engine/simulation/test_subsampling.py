"""Differentiating some of the paths gives on average what differentiating all of them does."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.counterparties import counterparty
from cva_engine.estimators.conditional import Conditional, Depth
from cva_engine.estimators.estimation import Estimation
from cva_engine.simulation.kernels import Stakes
from cva_engine.simulation.subsampling import subsample, systematic
from tests.engine.estimators.test_stein import THRESHOLDS, estimation
from tests.engine.exposure.problems import problem

EVERY_START = (np.arange(4000) + 0.5) / 4000


def total_weights(chosen, paths):
    return np.bincount(chosen.lanes.ravel(), chosen.weights.ravel(), paths) / len(chosen.lanes)


@pytest.mark.parametrize("exposed", [0, 5, 8, 30])
def test_each_path_with_a_size_has_a_mean_weight_of_one_and_no_other_has_any(exposed):
    draw = np.random.default_rng(exposed)
    sizes = draw.permutation(np.append(draw.lognormal(size=exposed), np.zeros(32 - exposed)))
    chosen = systematic(np.tile(sizes, (len(EVERY_START), 1)), 8, EVERY_START)
    assert total_weights(chosen, 32) == pytest.approx(1.0 * (sizes > 0), abs=0.02)


def test_the_paths_between_the_thresholds_are_all_taken_and_a_value_that_never_moves_does_no_harm():
    level = np.tile(np.random.default_rng(1).normal(size=32), (len(EVERY_START), 1))
    between, ones = 1.0 * (np.abs(level) < 0.15), np.ones_like(level)
    chosen = subsample(Stakes(between, ones), 1.01 * level, level, 8, EVERY_START)
    assert 0 < between[0].sum() < 8
    assert (
        (np.take_along_axis(between, chosen.lanes, axis=1) * (chosen.weights == 1)).sum(axis=1) == between[0].sum()
    ).all()
    for values in (1.01 * level, level), (ones, ones):
        chosen = subsample(Stakes(between, ones), *values, 8, EVERY_START)
        assert total_weights(chosen, 32) == pytest.approx(ones[0], abs=0.02)


AGREEMENTS = {
    "a minimum transfer": THRESHOLDS | {"minimum_transfer": 1e5},
    "missed payments in dollars": THRESHOLDS | {"flows_in_margin_period": "unpaid", "currency": "USD"},
}


@pytest.mark.parametrize("name", AGREEMENTS)
def test_it_moves_no_price_and_on_average_no_greek_or_trades_share(name):
    """Both runs value the same paths, so their difference is the choice alone."""
    of = estimation(AGREEMENTS[name])
    plan = replace(of.plan(1, 2**18), deep=True)
    assert plan.passes_per_sweep == 4
    some, every = (
        Conditional(of.problem, ["cva", "dva"], x, range(24), Depth.GRADIENT, allocates=True)
        for x in (plan, replace(plan, sweeps_all=True))
    )
    for side in "cva", "dva":
        assert some.value(side) == pytest.approx(every.value(side), rel=1e-12)
        found, wanted = (np.hstack([x.greeks(side).gradient, x.trade_deltas(side)]) for x in (some, every))
        gap = found - wanted
        assert gap.any() and (np.abs(gap.mean(axis=0)) <= 5 * gap.std(axis=0, ddof=1) / np.sqrt(24) + 1e-6).all()
        assert np.linalg.norm(found.std(axis=0)) < 2 * np.linalg.norm(wanted.std(axis=0))


def test_greeks_that_are_compared_or_bumped_take_every_path_and_the_same_default_times():
    fund = problem(counterparty("fund"))
    settings = {}, {"compared": True}, {"estimator": "bump_central"}
    plans = [Estimation(fund, Depth.GRADIENT, **own).plan(1, 2**18) for own in settings]
    assert [(plan.times, plan.passes_per_sweep) for plan in plans] == [(plans[0].times, n) for n in (4, 1, 1)]


def test_few_payments_or_payments_that_are_lost_whole_keep_their_default_times():
    fund = counterparty("fund")
    lost = problem(fund | {"collateral": fund["collateral"] | {"flows_in_margin_period": "own_paid"}})
    assert not any(x.plan(1, 2**18).deep for x in (Estimation(lost, Depth.GRADIENT), estimation(THRESHOLDS)))
