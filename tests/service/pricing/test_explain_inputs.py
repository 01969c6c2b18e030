"""Whatever moves between two markets is predicted, named as unexplained, or refused."""

import copy

import pytest

from cva_engine.errors import InputError
from cva_service.examples import catalogue
from tests.engine.market_cases import SOFR, USD_UNDER_EUR, rows
from tests.service.pricing.analyses import run

FITTED = catalogue()["swaption-calibration"].request | {"simulation": {"paths": 4096}}
EUR = "model/rates/EUR"


def changed(request, edits):
    out = copy.deepcopy(request)
    for path, value in edits.items():
        *keys, last = (int(key) if key.isdigit() else key for key in path.split("/"))
        node = out
        for key in keys:
            node = node[key] if isinstance(node, list) else node.setdefault(key, {})
        node[last] = copy.deepcopy(value)
    return out


def explain(edits, request=FITTED, **fields):
    moved = changed(request, edits)
    return run("explain", request, market=moved["market"], model=moved["model"], **fields)


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        (f"{EUR}/mean_reversion", 0.04, "mean reversion"),
        (f"{EUR}/fit", "constant", "fit"),
        ("market/curves/ESTR/fixed_day_count", "ACT/365F", "fixed day count"),
        ("market/curves/ESTR/spot_lag", 0, "spot lag"),
        ("market/credit/ACME/recovery", 0.2, "recovery"),
    ],
)
def test_a_move_with_no_greek_predicts_nothing_and_is_named(path, value, words):
    result = explain({path: value})
    assert (result.second_order.value, result.breakdown) == (0, [])
    assert result.unexplained == result.full_revaluation
    assert result.full_revaluation.value != 0
    assert f"{words} (/{path})" in result.warnings[-1]


def test_a_given_mean_reversion_leaves_the_other_terms_alone():
    quote = {f"{EUR}/swaptions/2/volatility": 0.0083}
    alone, both = explain(quote), explain(quote | {f"{EUR}/mean_reversion": 0.04})
    assert both.breakdown == alone.breakdown
    assert [row.measure for row in both.breakdown] == ["vega", "rate_gamma"]
    assert alone.warnings == []


def test_what_plays_no_part_is_not_named():
    quotes = FITTED["market"]["curves"]["ESTR"]["quotes"]
    other = FITTED["market"]["credit"]["ACME"]
    edits = {"market/curves/ESTR/quotes": quotes[::-1], "market/credit/OTHER": other}
    result = explain(edits | {"market/fixings/ESTR": {"2020-01-06": 0.01}})
    assert (result.full_revaluation.value, result.warnings) == (0, [])


def test_a_revised_fixing_is_not_time_decay():
    fixings = {f"2024-07-{day:02}": 0.036 for day in (8, 9, 10)}
    request = changed(FITTED, {"trades/0/start": "2024-07-08", "market/fixings/ESTR": fixings})
    plain, revised = (
        explain({"market/fixings/ESTR/2024-07-08": rate}, request, valuation_date="2024-07-11") for rate in (0.036, 0.5)
    )
    assert revised.time_decay == plain.time_decay == plain.full_revaluation != revised.full_revaluation
    assert (plain.warnings, "fixings (/market/fixings/ESTR)" in revised.warnings[-1]) == ([], True)


@pytest.mark.parametrize(
    "curve",
    [
        {"discounts": "USD", "zero_rates": rows("rate", "3M:0.05 1Y:0.05 2Y:0.045 7Y:0.04")},
        USD_UNDER_EUR | {"spread_currency": "USD"},
        USD_UNDER_EUR | {"pair": "USDEUR", "fx_forwards": rows("points", "3M:-0.004 1Y:-0.0157")},
        USD_UNDER_EUR
        | {"fx_forwards": rows("points", "3M:0.0046"), "basis_swaps": rows("spread", "1Y:0 2Y:-0.0012 7Y:-0.002")},
    ],
)
def test_quotes_that_mean_something_else_are_refused(curve):
    more = {"market/curves/SOFR": SOFR, "market/curves/X": USD_UNDER_EUR, "market/fx/EURUSD": 1.08}
    with pytest.raises(InputError, match=r"^/market: .*different ways: rate/X\."):
        explain({"market/curves/X": curve}, changed(FITTED, more))
