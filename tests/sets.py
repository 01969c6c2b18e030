"""Requests and trades for the checks of options, currencies and collateral."""

import copy
from datetime import date, timedelta

from tests.engine.quantlib_trades import INDICES, day

TODAY = date(2024, 7, 10)
PILLARS = ("1Y", "5Y")
ZERO_RATES = {
    "ESTR": (0.032, 0.026),
    "EURIBOR3M": (0.0335, 0.0275),
    "EURIBOR6M": (0.035, 0.029),
    "SOFR": (0.048, 0.040),
    "SONIA": (0.047, 0.039),
    "SARON": (0.009, 0.011),
    "TONA": (-0.002, 0.005),
}
CURVES = {"EUR": ("ESTR", "EURIBOR6M"), "USD": ("SOFR",), "GBP": ("SONIA",), "CHF": ("SARON",), "JPY": ("TONA",)}
# From EUR, JPY and GBP are two pairs away and CHF three, and the pairs point both ways.
PAIRS = {"USD": ("EURUSD", 1.08, 0.09), "JPY": ("USDJPY", 160.0, 0.11), "GBP": ("GBPUSD", 1.28, 0.08)}
PAIRS["CHF"] = ("CHFJPY", 178.0, 0.10)
RATES = {"EUR": (0.03, 0.012), "USD": (0.08, 0.016), "GBP": (0.0, 0.011), "CHF": (-0.03, 0.007), "JPY": (0.2, 0.005)}
CORRELATIONS = {
    "EUR:USD": 0.5,
    "EUR:EURUSD": 0.3,
    "USD:EURUSD": -0.4,
    "GBP:USD": 0.3,
    "GBP:GBPUSD": 0.25,
    "JPY:USDJPY": -0.3,
    "CHF:CHFJPY": 0.3,
    "EURUSD:GBPUSD": 0.35,
    "EURUSD:USDJPY": -0.25,
    "USDJPY:CHFJPY": 0.4,
}


def after(days):
    return (TODAY + timedelta(days=days)).isoformat()


def fixings(index):
    """Around the index's short rate, and different from one day to the next, so that taking the wrong one shows."""
    is_fixed = INDICES[index].factory().isValidFixingDate
    rates = {after(-age): ZERO_RATES[index][0] + (age * 37 % 101 - 50) * 1e-4 for age in range(1, 400)}
    return {date: rate for date, rate in rates.items() if is_fixed(day(date))}


def points(rates):
    return [{"pillar": pillar, "rate": rate} for pillar, rate in zip(PILLARS, rates, strict=True)]


def request(trades, currencies=("EUR",), **fields):
    pairs = [PAIRS[code] for code in currencies if code in PAIRS]
    drivers = {*currencies, *(pair for pair, _, _ in pairs)}
    indices = [name for code in currencies for name in CURVES[code]]
    return {
        "valuation_date": TODAY.isoformat(),
        "currency": "EUR",
        "counterparty": "ACME",
        "trades": copy.deepcopy(trades),
        "market": {
            "curves": {name: {"zero_rates": points(ZERO_RATES[name])} for name in indices},
            "credit": {
                "ACME": {"recovery": 0.4, "zero_intensities": points((0.02, 0.035))},
                "BANK": {"recovery": 0.3, "zero_intensities": points((0.01, 0.015))},
            },
            "fx": {pair: spot for pair, spot, _ in pairs},
            "fixings": {name: fixings(name) for name in indices},
        },
        "model": {
            "rates": {code: {"mean_reversion": RATES[code][0], "volatility": RATES[code][1]} for code in currencies},
            "fx": {pair: {"volatility": volatility} for pair, _, volatility in pairs},
            "correlations": {key: value for key, value in CORRELATIONS.items() if drivers >= set(key.split(":"))},
        },
        "greeks": [],
    } | fields


def with_rates(base, **models):
    return base | {"model": base["model"] | {"rates": base["model"]["rates"] | models}}


def money(currency, amount):
    return {"currency": currency, "amount": amount}


def swap(index, direction, notional, rate, start, end, **more):
    terms = {"index": index, "direction": direction, "notional": notional, "fixed_rate": rate}
    return {"type": "swap", **terms, "start": start, "end": end, **more}


def swaption(position, expiry, *terms, **more):
    return swap(*terms, **more) | {"type": "swaption", "position": position, "expiry": expiry}


def cap(kind, position, index, notional, strike, start, end, **more):
    terms = {"position": position, "index": index, "notional": notional, "strike": strike}
    return {"type": kind, **terms, "start": start, "end": end, **more}


def fx_forward(buy, sell, settlement):
    return {"type": "fx_forward", "buy": money(*buy), "sell": money(*sell), "settlement": settlement}


def fx_option(position, expiry, *terms):
    return fx_forward(*terms) | {"type": "fx_option", "position": position, "expiry": expiry}


def cross_currency_swap(pay, receive, start, end):
    return {"type": "cross_currency_swap", "pay": pay, "receive": receive, "start": start, "end": end}


def greek(result, factor, factor2=None, of="cva"):
    wanted = (of, "model", factor, factor2)
    (row,) = (r for r in result["sensitivities"] if (r["of"], r["basis"], r["factor"], r["factor2"]) == wanted)
    return row


XCCY = cross_currency_swap(
    {"currency": "USD", "notional": 5.4e6, "index": "SOFR", "frequency": "1Y"},
    {"currency": "EUR", "notional": 5e6, "fixed_rate": 0.027},
    "2024-03-15",
    "2028-03-15",
)
PAYER = swaption("long", "2025-07-10", "ESTR", "pay_fixed", 3e7, 0.025, "2025-07-14", "2028-07-14", payment_lag=0)
RECEIVER = swap("ESTR", "receive_fixed", 1e7, 0.027, "2024-07-14", "2028-07-14", payment_lag=0)
FLOOR = cap("floor", "short", "EURIBOR6M", 2e7, 0.03, "2024-04-15", "2026-10-15")
UNSECURED = {"threshold": 1e15, "margin_period_days": 14}
"""Never calls for collateral, and shares its kernels with any agreement that has a margin period."""
