"""The stochastic intensity, from request to result."""

import copy

import pytest

from cva_service.local import price
from tests import references
from tests.engine.market_cases import moved

NAME = "INDUSTRIAL-BA"
CREDIT, RATE = f"credit/{NAME}/parallel", "rate/ESTR/parallel"


def request(volatility=0.5, correlation=0.6, direction="pay_fixed", greeks=()):
    out = references.request("ois-10y-quotes", greeks=list(greeks), simulation={"paths": 65536})
    out["trades"][0] |= {"end": "2025-03-23", "direction": direction, "fixed_rate": 0.005}
    del out["market"]["credit"][NAME]["quotes"][4:], out["market"]["curves"]["ESTR"]["quotes"][7:]
    if volatility is not None:
        out["model"]["credit"] = {NAME: {"volatility": volatility, "mean_reversion": 0.2, "correlation": correlation}}
    return out


def cva(*arguments, **fields):
    return price(request(*arguments, **fields))["cva"]["value"]


def test_it_tends_to_the_deterministic_result():
    deterministic = cva(None)
    gaps = [abs(cva(volatility) / deterministic - 1) for volatility in (0.1, 0.01, 0.0)]
    assert gaps[0] > 0.02 and gaps[1] == pytest.approx(gaps[0] / 10, rel=0.2) and gaps[2] < 3e-4


@pytest.mark.parametrize(("direction", "worse"), [("pay_fixed", 0.6), ("receive_fixed", -0.6)])
def test_the_loss_grows_when_default_comes_with_exposure(direction, worse):
    wrong, neutral, right = (cva(0.5, correlation, direction) for correlation in (worse, 0.0, -worse))
    assert wrong < 1.1 * neutral < 0.9 * neutral < right < 0
    assert neutral == pytest.approx(cva(None, direction=direction), rel=3e-3)


def shifted(base, factor, change):
    if factor == "volatility/EUR":
        out = copy.deepcopy(base)
        out["model"]["rates"]["EUR"]["volatility"] += change
        return out
    kind, name, _ = factor.split("/")
    for quote in base["market"]["curves" if kind == "rate" else "credit"][name]["quotes"]:
        base = moved(base, f"{kind}/{name}/{quote['pillar']}", change)
    return base


def test_market_greeks_agree_with_bumps():
    found = references.figures(
        price(request(greeks=["credit_delta", "rate_delta", "vega", "cross_gamma", "credit_gamma"]))
    )
    first_order = request(greeks=["credit_delta"])
    for factor, delta, gamma in (
        (CREDIT, "credit_delta", "credit_gamma"),
        (RATE, "rate_delta", "cross_gamma"),
        ("volatility/EUR", "vega", "cross_gamma"),
    ):
        up, down = (references.figures(price(shifted(first_order, factor, change))) for change in (2e-4, -2e-4))
        for bumped, key in (
            (("", "cva", "", ""), ("market", delta, factor, "")),
            (("market", "credit_delta", CREDIT, ""), ("market", gamma, CREDIT, factor)),
        ):
            row = found[key]
            assert row["std_error"] < 0.02 * abs(row["value"]), key
            assert (up[bumped]["value"] - down[bumped]["value"]) / 4 == pytest.approx(
                row["value"], rel=1e-3, abs=4 * row["std_error"]
            ), key


def test_our_own_default_needs_the_stochastic_name_to_survive():
    def dva(volatility):
        bilateral = request(volatility, 0.0) | {"own": "BANK"}
        bilateral["market"]["credit"]["BANK"] = bilateral["market"]["credit"][NAME]
        return price(bilateral)["dva"]["value"]

    assert dva(0.5) == pytest.approx(dva(None), rel=1e-3)


def test_vega_per_swaption_agrees_with_bump_and_recalibrate():
    base = request(None, greeks=["vega", "rate_delta", "cross_gamma", "credit_delta"])
    quotes = [("1Y", "1Y", 0.0100), ("1Y", "2Y", 0.0095), ("2Y", "1Y", 0.0097), ("2Y", "2Y", 0.0091)]
    swaptions = [dict(zip(("expiry", "tenor", "volatility"), quote, strict=True)) for quote in quotes]
    base["model"]["rates"]["EUR"] = {"swaptions": swaptions, "fit": "piecewise"}
    found = references.figures(price(base))
    assert ("model", "vega", "mean_reversion/EUR", "") in found

    largest = abs(found["market", "vega", "volatility/EUR/parallel", ""]["value"])

    def slope(change, key):
        up, down = (references.figures(price(change(sign * 0.2e-4)))[key]["value"] for sign in (1, -1))
        return (up - down) / 0.4

    for place, (expiry, tenor, _) in enumerate(quotes):

        def change(step, place=place):
            out = copy.deepcopy(base)
            out["model"]["rates"]["EUR"]["swaptions"][place]["volatility"] += step
            return out

        factor = f"volatility/EUR/{expiry}x{tenor}"
        assert found["market", "vega", factor, ""]["value"] == pytest.approx(
            slope(change, ("", "cva", "", "")), abs=2e-3 * largest
        )
        cross = slope(change, ("market", "credit_delta", CREDIT, ""))
        assert found["market", "cross_gamma", CREDIT, factor]["value"] == pytest.approx(cross, abs=2e-5 * largest)
    delta = slope(lambda step: shifted(base, RATE, step), ("", "cva", "", ""))
    assert found["market", "rate_delta", RATE, ""]["value"] == pytest.approx(delta, rel=2e-3)
