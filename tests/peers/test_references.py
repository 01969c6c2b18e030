"""The reference cases, and whether the intervals mean what they say."""

import numpy as np
import pytest

from cva_service.local import price
from cva_service.schemas.result import CvaResult
from tests import references

FIRST_ORDER = ["credit_delta", "rate_delta", "vega"]
QUOTED = ["ois-10y-quotes", "ois-3y-near-default-quotes"]


@pytest.mark.parametrize("case", references.CASES)
def test_every_figure_agrees_with_the_reference(case):
    result = price(references.request(case, greeks=references.measures(case)))
    assert references.misses(case, result) == []
    assert CvaResult.model_validate(result).warnings == []


def test_the_comparison_notices_a_wrong_figure():
    request = references.request("ois-10y", simulation={"paths": 2**17})
    request["model"]["rates"]["EUR"]["volatility"] *= 1.002
    assert any(" cva " in miss for miss in references.misses("ois-10y", price(request), skip=["rate_gamma"]))


@pytest.mark.parametrize("case", QUOTED)
def test_the_finite_difference_conversion_agrees_too(case):
    assert references.misses(case, price(references.request(case, conversion="finite_difference"))) == []


def test_the_distributional_estimator_agrees_at_first_order():
    result = price(references.request("ois-10y", greeks=FIRST_ORDER, simulation={"estimator": "distributional"}))
    assert references.misses("ois-10y", result, skip=["cross_gamma", "credit_gamma", "rate_gamma"]) == []


def coverage(case, seeds, **simulation):
    """For the CVA and each parallel Greek, the share of seeds whose interval covers the reference."""
    wanted = {
        key: value
        for key, value in references.expected(case).items()
        if key[1] not in ("npv", "rate_gamma") and all(x.count("/") < 2 or x.endswith("parallel") for x in key[2:])
    }
    runs = [references.figures(price(references.request(case, simulation=simulation | {"seed": s}))) for s in seeds]
    return {key: np.mean([abs(r[key]["value"] - x) <= r[key]["half_width"] for r in runs]) for key, x in wanted.items()}


@pytest.mark.parametrize("simulation", [{}, {"paths": 16384}, {"paths": 4096, "sampling": "plain"}], ids=str)
def test_intervals_cover_the_reference_as_often_as_they_claim(simulation):
    shares = coverage("ois-10y", range(300), **simulation)
    assert len(shares) == 6
    lowest = 0.93 if "sampling" in simulation else 0.95  # 128 plain paths leave a replicate's mean skewed
    assert all(lowest <= share <= 0.998 for share in shares.values()), shares


@pytest.mark.parametrize("case", ["ois-10y-quotes", "ois-10y-bilateral", "book-100"])
def test_the_price_is_the_same_with_and_without_greeks(case):
    alone, full = (price(references.request(case, **fields)) for fields in ({"greeks": []}, {}))
    assert alone["sensitivities"] == []
    for side in ("cva", "dva") if full["dva"] else ("cva",):  # two compiled programs may round differently
        assert alone[side] == pytest.approx(full[side], rel=1e-14, abs=1e-9)


def test_pillars_in_alphabetical_order_give_the_same_result():
    request = references.request("ois-10y-quotes")
    in_order = price(request)
    for curve in (request["market"]["curves"]["ESTR"], request["market"]["credit"]["INDUSTRIAL-BA"]):
        curve["quotes"].sort(key=lambda quote: quote["pillar"])
    shuffled = price(request)
    assert (shuffled["cva"], shuffled["sensitivities"]) == (in_order["cva"], in_order["sensitivities"])
