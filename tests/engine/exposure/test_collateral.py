"""Collateral terms on a swap: their limits and bumps."""

import pytest

from cva_service.local import price
from tests.engine.exposure.differences import FIRST_ORDER, Bumps
from tests.laws.agreement import assert_agree
from tests.sets import UNSECURED, greek, request, swap

SWAP = swap("EURIBOR6M", "pay_fixed", 3e7, 0.027, "2024-04-15", "2028-04-15")
RATES, VOLATILITY, CREDIT = "rate/EURIBOR6M/parallel", "volatility/EUR", "credit/ACME/parallel"
UNEVEN = {"threshold": 2e5, "own_threshold": 5e4, "minimum_transfer": 3e4}
MARGIN_PERIODS = pytest.mark.parametrize("days", [0, 14])


def under(collateral, trade=SWAP, **fields):
    return request([trade], collateral=collateral, **{"greeks": FIRST_ORDER} | fields)


def test_a_zero_threshold_without_a_margin_period_leaves_no_risk():
    result = price(under({}, own="BANK", greeks=[*FIRST_ORDER, "cross_gamma", "credit_gamma", "rate_gamma"]))
    assert len(result["sensitivities"]) > 20
    for figure in (result["cva"], result["dva"], *result["sensitivities"]):
        assert figure["value"] == pytest.approx(0, abs=1e-9)


@MARGIN_PERIODS
def test_a_huge_threshold_is_no_collateral(days):
    bare, covered = (price(under(terms)) for terms in (None, UNSECURED | {"margin_period_days": days}))
    assert_agree(covered["cva"], bare["cva"], within=0.005)
    for factor in (RATES, VOLATILITY, CREDIT):
        assert_agree(greek(covered, factor), greek(bare, factor), within=0.01, label=factor)


@MARGIN_PERIODS
def test_a_minimum_transfer_adds_to_both_thresholds(days):
    period = {"margin_period_days": days}
    added = price(under({"threshold": 2.3e5, "own_threshold": 8e4} | period))
    assert price(under(UNEVEN | period))["cva"] == pytest.approx(added["cva"], rel=1e-9)


@MARGIN_PERIODS
@pytest.mark.parametrize(("ours", "theirs"), [("both", "both"), ("own", "counterparty"), ("counterparty", "own")])
def test_our_dva_is_their_cva(ours, theirs, days):
    shared = {"minimum_transfer": 3e4, "margin_period_days": days}
    terms = {"posted_by": ours, "threshold": 5e4, "own_threshold": 2e5, "independent_amount": 4e4}
    mirrored = {"posted_by": theirs, "threshold": 2e5, "own_threshold": 5e4, "independent_amount": -4e4}
    mine = price(under(terms | shared, own="BANK"))
    other = price(under(mirrored | shared, SWAP | {"direction": "receive_fixed"}, counterparty="BANK", own="ACME"))
    pairs = [(mine["dva"], other["cva"]), (greek(mine, RATES, of="dva"), greek(other, RATES))]
    for (gain, loss), within in zip(pairs, (0.01, 0.05), strict=True):
        assert_agree(gain, loss | {"value": -loss["value"]}, within)


@MARGIN_PERIODS
def test_greeks_agree_with_bumps(days):
    body = under({"threshold": 8e5, "independent_amount": 8e4, "margin_period_days": days})
    result = price(body | {"greeks": [*FIRST_ORDER, "cross_gamma", "rate_gamma"], "simulation": {"paths": 2**19}})
    rates, volatility = Bumps(body, RATES, 5, paths=2**14), Bumps(body, VOLATILITY, 15)
    for factor, bumps in ((RATES, rates), (VOLATILITY, volatility)):
        assert_agree(greek(result, factor), bumps.slope(), within=0.05, label=factor)
        assert_agree(greek(result, CREDIT, factor), bumps.slope_of(CREDIT), within=0.05, label=factor)
        assert_agree(greek(result, RATES, factor), bumps.slope_of(RATES), within=0.3, label=f"rates and {factor}")
