"""Dynamic initial margin and MVA, against closed forms, bumps and the brute force."""

import copy

import numpy as np
import pytest
from scipy.stats import norm

from cva_engine.analytics.case import prepare
from cva_engine.errors import InputError
from cva_service.books.inputs import engine_request
from cva_service.local import price
from cva_service.schemas.request import CvaRequest
from tests import sets
from tests.brute_force import pricer
from tests.laws.agreement import ERRORS, assert_agree, exact, scaled
from tests.service.pricing.analyses import run
from tests.sets import FLOOR, PAYER, RECEIVER, XCCY, after, fx_forward, fx_option

UNPAID = {"margin_period_days": 14, "flows_in_margin_period": "unpaid"}
FUNDING = {"borrowing": [{"pillar": "5Y", "spread": 0.01}]}
TWO = ("EUR", "USD")
FORWARD = fx_forward(("USD", 1.1e7), ("EUR", 1e7), "2027-07-12")
NDF = FORWARD | {"settlement_currency": "EUR", "fixing_date": "2027-07-08"}
FX_OPTION = fx_option("long", "2026-07-08", ("USD", 1.1e7), ("EUR", 1e7), "2026-07-10")


def margined(trades, terms, currencies=("EUR",), paths=2**14, **fields):
    return sets.request(trades, currencies, collateral=terms, simulation={"paths": paths}, **fields)


def both(rule):
    return {"initial_margin": rule, "own_initial_margin": rule}


def nearly_gaussian(terms, **fields):
    """A forward on a rate so quiet that its lognormal skew does not count, with all else still."""
    request = margined([NDF], UNPAID | terms, TWO, 2**16, own="BANK", **fields)
    for name in "ESTR", "SOFR":
        request["market"]["curves"][name] = {"zero_rates": sets.points([0.0] * 2)}
    still = {code: {"mean_reversion": 0.03, "volatility": 0.0} for code in TWO}
    return request | {"model": {"rates": still, "fx": {"EURUSD": {"volatility": 1e-4}}}}


GAUSSIAN_VAR = norm.ppf(0.99) * 1.1e7 / 1.08 * 1e-4 * np.sqrt(14 / 365)


@pytest.mark.parametrize(
    ("rule", "ratio"),
    [
        ({}, 0.008494),
        ({"quantile": 0.975}, 0.023678),
        ({"quantile": 0.995}, 0.003962),
        ({"horizon_days": 10}, 0.023294),
        ({"horizon_days": 7}, 0.052356),
        ({"threshold": GAUSSIAN_VAR / 2}, 0.151585),
        ({"today": GAUSSIAN_VAR / 2}, 0.151585),
        ({"today": GAUSSIAN_VAR / 2, "threshold": GAUSSIAN_VAR}, 0.151585),
        ({"today": 0, "threshold": 2 * GAUSSIAN_VAR}, 1.0),
    ],
)
def test_on_a_gaussian_move_the_exposure_falls_as_the_closed_form_says(rule, ratio):
    """The ratio is `(φ(z) − z Φ(−z)) / φ(0)` for a margin of `z` deviations."""
    bare, covered = (price(nearly_gaussian(terms)) for terms in ({}, both(rule)))
    days, z = np.arange(0.05, 1107, 0.1), norm.ppf(0.99) * np.linspace(0, 2, 20_001)
    z = np.interp(-ratio, -(norm.pdf(z) - z * norm.sf(z)) / norm.pdf(0), z)
    # In the first margin period the move is shorter. Once the rate has fixed it is too, and then the margin goes.
    deviation = np.sqrt((np.minimum(days, 1093) - np.clip(days - 14, 0, 1093)) / 14) + 1e-9
    for name, (early, late) in ("cva", (0.02, 0.03875)), ("dva", (0.01, 0.01625)):
        hazard = np.where(days < 365, early, late)
        density = hazard * np.exp(-np.cumsum(np.where(days < 365, 0.03, 0.055)) / 3650) * deviation
        wanted = (
            density @ (norm.pdf(z / deviation) - z / deviation * norm.sf(z / deviation)) / density.sum() / norm.pdf(0)
        )
        assert wanted == pytest.approx(ratio, rel=0.025)
        assert_agree(covered[name], scaled(bare[name], wanted), within=0.02, floor=1e-3, label=name)


@pytest.mark.parametrize(("margin", "amount", "days"), [({}, GAUSSIAN_VAR, 1093), (5e5, 5e5, 1097)])
def test_a_steady_margin_has_the_mva_of_an_annuity(margin, amount, days):
    request = nearly_gaussian({"own_initial_margin": margin}, funding=FUNDING)
    del request["own"]
    request["market"]["credit"]["ACME"]["zero_intensities"] = sets.points([0.02] * 2)
    result, wanted = price(request), -0.01 * amount * -np.expm1(-0.02 * days / 365) / 0.02
    assert_agree(result["mva"], exact(wanted), within=0.01)
    assert result["fva"]["value"] == pytest.approx(result["fca"]["value"] + result["fba"]["value"])


def test_there_is_no_mva_without_funding_or_without_margin_that_we_post():
    assert price(margined([RECEIVER], UNPAID | both({})))["mva"] is None
    assert price(margined([RECEIVER], UNPAID | {"initial_margin": {}}, funding=FUNDING))["mva"] is None


def test_margin_funds_nothing_and_exempt_trades_have_none():
    trades = [FORWARD, RECEIVER]
    bare, covered = (price(margined(trades, UNPAID | x, TWO, funding=FUNDING)) for x in ({}, both({})))
    assert_agree(covered["fca"], bare["fca"], within=0.05)
    alone = price(margined([RECEIVER], UNPAID | both({}), TWO, funding=FUNDING))
    assert_agree(covered["mva"], alone["mva"], within=0.02)


def short_swaption(position, direction):
    return sets.swaption(
        position, "2025-01-10", "ESTR", direction, 3e7, 0.029, "2025-01-14", "2026-01-14", payment_lag=0
    )


SHORT_SWAP = sets.swap("ESTR", "receive_fixed", 1e7, 0.027, "2024-07-15", "2026-07-15", payment_lag=0)
STRADDLE = [short_swaption("long", direction) for direction in ("pay_fixed", "receive_fixed")]
SHORT_XCCY = XCCY | {"end": "2026-03-16"}
PIECES = [{"until": until, "volatility": level} for until, level in (("1W", 0.004), ("1Y", 0.02), ("3Y", 0.01))]
CASES = {
    "a straddle, whose delta takes either sign": (STRADDLE, UNPAID | both({"quantile": 0.95}), ("EUR",)),
    "exempt flows, in a foreign agreement": (
        [SHORT_XCCY, FX_OPTION, SHORT_SWAP, fx_forward(("EUR", 2e6), ("USD", 2.2e6), after(300))],
        {"margin_period_days": 14, "currency": "USD", "threshold": 1e5}
        | {"initial_margin": {"quantile": 0.8, "threshold": 5e4}, "own_initial_margin": {"today": 1e5}},
        TWO,
    ),
    "a swap whose resets are exempt": (
        [XCCY | {"pay": XCCY["pay"] | {"resets": True}, "start": "2024-09-16", "end": "2026-09-16"}],
        {"margin_period_days": 14} | both({}),
        TWO,
    ),
    "no margin period": ([SHORT_SWAP], {"margin_period_days": 0, "threshold": 2e5} | both({}), ("EUR",)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_adjustments_agree_with_a_brute_force_that_works_out_margin_on_its_own_paths(name):
    trades, terms, currencies = CASES[name]
    request = margined(trades, terms, currencies, 2**16, own="BANK", funding=FUNDING)
    request = sets.with_rates(request, EUR={"mean_reversion": 0.03, "volatilities": PIECES})
    found, wanted = price(request), pricer.price(request, 2**12)
    for figure, within in ("cva", 0.15), ("dva", 0.15), ("mva", 0.02):
        assert_agree(found[figure], wanted[figure], within, floor=1e-3, label=figure)


def moved(request, factor, step):
    """In the unit of the factor's Greek."""
    request = copy.deepcopy(request)
    kind, name, *_ = factor.split("/")
    if kind == "rate":
        for point in request["market"]["curves"][name]["zero_rates"]:
            point["rate"] += step * 1e-4
    elif kind == "fx":
        request["market"]["fx"][name] *= 1 + step / 100
    else:
        request["model"]["fx" if len(name) == 6 else "rates"][name]["volatility"] += step * 1e-4
    return request


def problem_of(request):
    return prepare(engine_request(CvaRequest.model_validate(request))).problem


BERMUDAN = {x: PAYER[x] for x in PAYER.keys() - {"expiry"}} | {"exercise_dates": ["2025-07-10", "2026-07-10"]}
MANY_CAPLETS = [FLOOR | {"strike": 0.02 + 0.001 * n, "end": "2030-10-15"} for n in range(8)]


@pytest.mark.parametrize("trades", [[RECEIVER, FLOOR], [PAYER], [BERMUDAN], MANY_CAPLETS])
def test_todays_margin_is_the_value_at_risk_of_a_bumped_delta(trades):
    """With no mean reversion, a move of the short rate is a parallel shift of every curve."""
    request = margined(trades, UNPAID | {"initial_margin": {}})
    request = sets.with_rates(request, EUR={"mean_reversion": 0.0, "volatility": 0.01})
    up, down = (moved(moved(request, "rate/ESTR", x), "rate/EURIBOR6M", x) for x in (0.1, -0.1))
    delta = (problem_of(up).netting_set.npv - problem_of(down).netting_set.npv) / 0.2e-4
    wanted = norm.ppf(0.99) * abs(delta) * 0.01 * np.sqrt(14 / 365)
    assert problem_of(request).dynamic_margin_today(1) == pytest.approx(wanted, rel=1e-3)


BUMPS = {
    "rate/ESTR/parallel": 5,
    "rate/SOFR/parallel": 5,
    "fx/EURUSD": 0.5,
    "volatility/EUR": 3,
    "volatility/EURUSD": 20,
}


@pytest.mark.parametrize("has_option", [False, True])
def test_deltas_and_vegas_equal_bumps(has_option):
    """What we hold is scaled to today's amount, which a bump therefore leaves as it is.

    The MVA of linear trades has no importance sampling and no jump, so its bump takes the very same paths. The CVA's
    importance sampling moves with the market, so beside the option's small FX delta only a large bump has little noise.
    """
    trades = [SHORT_XCCY, FX_OPTION if has_option else NDF, SHORT_SWAP]
    terms = {"initial_margin": {"today": 3e5, "threshold": 5e4}, "own_initial_margin": {"threshold": 1e5}}
    request = margined(trades, {"margin_period_days": 14, "currency": "USD"} | terms, TWO, 2**16, funding=FUNDING)
    result, precise = price(request | {"greeks": ["rate_delta", "fx_delta", "vega"]}), 0
    for factor, step in (BUMPS | ({"fx/EURUSD": 3} if has_option else {})).items():
        up, down = (price(moved(request, factor, sign * step)) for sign in (1, -1))
        for of in "cva", "mva":
            found, bumped = sets.greek(result, factor, of=of), (up[of]["value"] - down[of]["value"]) / (2 * step)
            errors = 0.5 if of == "mva" and not has_option else ERRORS
            assert found["value"] == pytest.approx(bumped, rel=0.002, abs=errors * found["std_error"]), (factor, of)
            precise += found["half_width"] < 0.1 * abs(bumped)
    assert precise >= 6


def test_gammas_equal_bumps_of_the_deltas():
    """The margin falls through its threshold as the swap runs off, and that kink adds a term of its own."""
    terms = UNPAID | {"initial_margin": {"today": 4e4, "threshold": 2e4}, "own_initial_margin": {"threshold": 3e4}}
    request, factor = margined([SHORT_SWAP], terms, paths=2**16, funding=FUNDING), "rate/ESTR/parallel"
    result = price(request | {"greeks": ["rate_gamma", "cross_gamma"]})
    up, down = (price(moved(request, factor, x) | {"greeks": ["rate_delta", "credit_delta"]}) for x in (50, -50))
    for of in "cva", "mva":
        for first in factor, "credit/ACME/parallel":
            high, low = (sets.greek(x, first, of=of)["value"] for x in (up, down))
            found = sets.greek(result, first, factor, of)
            assert_agree(found, exact((high - low) / 100), within=0.2, floor=0.03, label=f"{of} {first}")


def test_a_horizon_that_outlasts_the_trades_has_vegas_to_the_later_volatilities():
    """The margin is proportional to the volatilities, so by Euler's theorem their vegas add up to the MVA."""
    terms = UNPAID | {"own_initial_margin": {"horizon_days": 365}}
    request = margined([SHORT_SWAP | {"end": "2025-01-15"}], terms, funding=FUNDING, greeks=["vega"])
    result = price(sets.with_rates(request, EUR={"mean_reversion": 0.03, "volatilities": PIECES}))
    vegas = [sets.greek(result, f"volatility/EUR/{piece['until']}", of="mva")["value"] for piece in PIECES]
    total = sum(vega * piece["volatility"] * 1e4 for vega, piece in zip(vegas, PIECES, strict=True))
    assert (total, vegas[-1] < 0) == (pytest.approx(result["mva"]["value"], rel=1e-3), True)


def test_the_distributional_estimator_gives_the_same_credit_delta():
    request = margined([SHORT_SWAP], UNPAID | both({}), paths=2**16, greeks=["credit_delta"])
    other = request | {"simulation": request["simulation"] | {"estimator": "distributional"}}
    assert_agree(*(sets.greek(price(x), "credit/ACME/parallel") for x in (other, request)), within=0.2)


def test_a_deal_adds_to_the_margin_that_stands_today():
    """Doubling the trades doubles the margin. Were today's amount to hold for both sets, the MVA would not move."""
    terms = UNPAID | {"own_initial_margin": {"today": 1.5e5}}
    request = margined([SHORT_SWAP | {"id": "old"}], terms, funding=FUNDING, allocation=True)
    alone = price(request)
    assert alone["allocation"][0]["mva"]["value"] == pytest.approx(alone["mva"]["value"])
    for change, sign in ({"add": [SHORT_SWAP]}, 1), ({"remove": ["old"]}, -1):
        found = vars(run("what_if", request | {"allocation": False}, **change).incremental_mva)
        assert_agree(found, scaled(alone["mva"], sign), within=0.02)


def test_trades_with_no_risk_cannot_be_scaled_to_a_margin():
    with pytest.raises(InputError) as caught:
        price(margined([FORWARD], UNPAID | {"initial_margin": {"today": 1e6}}, TWO))
    assert [fault.location for fault in caught.value.faults] == [("collateral", "initial_margin", "today")]


def test_an_unlikely_scale_gets_a_warning():
    (warning,) = price(margined([RECEIVER], UNPAID | {"own_initial_margin": {"today": 200}}))["warnings"]
    assert warning.startswith("`own_initial_margin.today` is 0.001")
