"""How many paths a request takes: by default, for a target on a ladder, and what it is told if they are too few."""

import re

import numpy as np
import pytest

from benchmarks.counterparties import counterparty
from cva_engine.errors import InputError
from cva_engine.estimators.conditional import Depth
from cva_engine.estimators.estimation import Estimation
from cva_service.local import price
from tests import references
from tests.engine.exposure.problems import problem

SWAP = references.request("ois-10y")
MARGINED = references.request(
    "ois-10y", collateral={"threshold": 2e4, "margin_period_days": 14}, greeks=["credit_delta", "rate_delta"]
)


def likely_to_default(request):
    ((name, credit),) = request["market"]["credit"].items()
    points = [point | {"rate": 0.2} for point in credit["zero_intensities"]]
    return request | {"market": request["market"] | {"credit": {name: credit | {"zero_intensities": points}}}}


@pytest.mark.parametrize(
    ("request_", "settings", "paths"),
    [
        (SWAP, {}, 2**15),
        (references.request("book-100"), {}, 2**14),
        (likely_to_default(SWAP), {}, 2**17),
        (MARGINED, {}, 2**17),
        (SWAP, {"stratified": False}, 2**17),
        (SWAP, {"estimator": "bump_central"}, 2**17),
        (counterparty("fund"), {}, 2**18),
        (counterparty("fund"), {"compared": True}, 2**16),
    ],
    ids=[
        "a swap",
        "many swaps",
        "a likely default",
        "collateral",
        "plain sampling",
        "bumps",
        "deep bundles",
        "a costly set",
    ],
)
def test_the_default_paths_fall_with_the_noise_and_with_the_cost(request_, settings, paths):
    assert Estimation(problem(request_), Depth.GRADIENT, **settings).default_paths == paths


def ladder_error(result, measure):
    rows = [x for x in result["sensitivities"] if x["measure"] == measure and "parallel" not in x["factor"]]
    return np.linalg.norm([x["half_width"] for x in rows]) / np.linalg.norm([x["value"] for x in rows])


def noise_warnings(result):
    return [warning for warning in result["warnings"] if "too noisy" in warning]


def test_a_target_on_a_ladder_takes_the_first_round_that_meets_it():
    simulation = {"paths": 4096, "target_error": 0.05}
    of_cva = price(MARGINED | {"simulation": simulation})
    of_ladder = price(MARGINED | {"simulation": simulation | {"target_measure": "rate_delta"}})
    round_before = price(MARGINED | {"simulation": {"paths": of_ladder["run"]["paths"] // 4}})
    assert of_cva["run"]["paths"] == 4096 < of_ladder["run"]["paths"]
    assert ladder_error(of_ladder, "rate_delta") <= 0.05 < ladder_error(round_before, "rate_delta")


def test_a_target_on_a_ladder_that_is_not_reached_is_reported():
    simulation = {"paths": 4096, "max_paths": 16384, "target_error": 0.005, "target_measure": "rate_delta"}
    assert any("was not reached" in x for x in price(MARGINED | {"simulation": simulation})["warnings"])


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"target_measure": "rate_delta"}, "target_measure: .*`target_error`"),
        ({"target_measure": "vega", "target_error": 0.1}, "target_measure: `vega` is not computed"),
    ],
)
def test_a_target_on_a_ladder_needs_the_target_and_the_ladder(simulation, message):
    with pytest.raises(InputError, match=message):
        price(MARGINED | {"simulation": simulation})


def test_a_noisy_ladder_is_named_with_paths_that_mend_it():
    simulation = {"paths": 4096, "sampling": "plain"}
    result = price(MARGINED | {"simulation": simulation})
    (warning,) = noise_warnings(result)
    assert f"{ladder_error(result, 'rate_delta'):.0%} for `rate_delta`" in warning
    paths = int(re.search(r"about ([\d,]+) paths", warning)[1].replace(",", ""))
    assert not noise_warnings(price(MARGINED | {"simulation": simulation | {"paths": paths}}))
    assert not noise_warnings(price(SWAP))
