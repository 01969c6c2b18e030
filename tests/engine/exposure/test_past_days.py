"""The estimated error of the Brownian bridge against the true one, on the netting sets that it harms most.

The grid is forced to be far coarser than the engine would choose, so that the true error stands out from the noise.
"""

from dataclasses import replace
from random import Random

import numpy as np
import pytest

from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import Estimation, prices
from cva_engine.exposure import compression
from cva_engine.exposure.path_dates import Grid
from cva_engine.simulation.sampling_plan import SamplingPlan
from tests import sets
from tests.engine.exposure.problems import problem
from tests.laws.crowded_requests import offsetting_swaptions, one_cent, sold_bermudan
from tests.laws.random_trades import moved

PLAN = SamplingPlan(1, 2**16, jumps=1000)
SWAPTIONS, BERMUDAN = list(offsetting_swaptions(Random(1), 7)), list(sold_bermudan(Random(1), 14))
MARGIN = {"margin_period_days": 14}


def with_swap(trades, notional):
    """Beside options alone the estimate is at its ceiling, and could not be too low."""
    return [*trades, sets.swap("ESTR", "pay_fixed", notional, 0.028, "2024-09-16", "2029-09-17")]


def offsetting_fixings():
    """Non-deliverable forwards, bought and sold by turns, which fix five weeks apart and all settle much later."""
    for number in range(12):
        sides = (("USD", 5.4e6), ("EUR", 5e6))[:: (-1) ** number]
        fixing = moved(sets.after(40 + 35 * number), 0)
        yield sets.fx_forward(*sides, "2027-07-12") | {"settlement_currency": "EUR", "fixing_date": fixing}
    yield sets.fx_forward(("USD", 5.4e6), ("EUR", 5e6), "2027-07-12")


CASES = {
    "offsetting swaptions": sets.request(with_swap(SWAPTIONS, 2e7)),
    "in two currencies": sets.request([*with_swap(SWAPTIONS, 2e7), one_cent("USD", sets.after(300))], ("EUR", "USD")),
    "under a margin period": sets.request(with_swap(SWAPTIONS, 2e7), collateral=MARGIN),
    "in the tail": sets.request(with_swap(SWAPTIONS, 4e7), collateral=MARGIN | {"initial_margin": 4e5}),
    "a sold Bermudan": sets.request(with_swap(BERMUDAN, 3e7)),
    "offsetting fixings": sets.request(list(offsetting_fixings()), ("EUR", "USD")),
}


def built(request, allowed_error):
    """Past the cache of netting sets, which knows a table of flows by its identity."""
    of = problem(request)
    return replace(of, netted=replace(of.netted), allowed_error=allowed_error)


def on_the_coarsest_grid(self, kind, observed):
    grid = Grid(512 * bool(len(observed.days)))
    error = kind(observed, self.model, self.setting.market.values, self._least_variance_rate, self.lag)
    return grid, error(grid) if grid.spacing else 0.0


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_at_least_the_true_error(monkeypatch, name):
    exact = prices(built(CASES[name], 0), "cva", PLAN, range(32))
    monkeypatch.setattr(compression.Compression, "_bridge_grid", on_the_coarsest_grid)
    coarse = built(CASES[name], 1)
    found, estimate = prices(coarse, "cva", PLAN, range(32)), coarse.netting_set.compression.bridge_error
    error = abs(found.mean() / exact.mean() - 1)
    noise = np.sqrt((found.var(ddof=1) + exact.var(ddof=1)) / 32) / abs(exact.mean())
    assert 4 * noise < error, "the bridge does no harm here, so this case tests nothing"
    assert error + 4 * noise < estimate < 1


@pytest.mark.parametrize("name", CASES)
def test_the_engine_itself_leaves_these_sets_no_error_beyond_its_tolerance(name):
    assert problem(CASES[name]).netting_set.compression.bridge_error <= sum(compression.BRIDGE_TOLERANCES.values())


def test_an_error_that_the_steps_cannot_remove_is_reported(monkeypatch):
    monkeypatch.setattr(compression, "MOST_STEPS", 13)
    monkeypatch.setattr(compression, "_STEPS_LEFT_FOR_FIXINGS", 0)
    coarse = built(CASES["offsetting swaptions"], 1)
    (warning,) = Estimation(coarse, Depth.PRICE).approximation_warnings({"cva": (-100.0, 1.0)})
    assert (
        f"fixing dates of the options may move the CVA by up to about {coarse.netting_set.compression.bridge_error:.2g}"
        in warning
    )
    (warning,) = Estimation(coarse, Depth.PRICE).approximation_warnings({"cva": (-1.0, 1.0), "dva": (100.0, 1.0)})
    assert "may move the DVA by" in warning and "CVA" not in warning
