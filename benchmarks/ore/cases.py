"""Five-year netting sets that both engines can price."""

from typing import Any

TENORS = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y")


def _curve(short: float, slope: float) -> list[dict[str, Any]]:
    return [{"pillar": tenor, "rate": short + slope * place} for place, tenor in enumerate(TENORS)]


def _request(trades: list[dict[str, Any]], **fields: Any) -> dict[str, Any]:
    return {
        "valuation_date": "2024-07-10",
        "currency": "EUR",
        "counterparty": "ACME",
        "trades": trades,
        "market": {
            "curves": {
                "ESTR": {"zero_rates": _curve(0.034, -0.001)},
                "EURIBOR6M": {"zero_rates": _curve(0.036, -0.001)},
            },
            "credit": {"ACME": {"recovery": 0.4, "zero_intensities": _curve(0.015, 0.002)}},
        },
        "model": {"rates": {"EUR": {"mean_reversion": 0.03, "volatility": 0.01}}},
        "greeks": [],
    } | fields


def bermudan() -> dict[str, Any]:
    """A bought payer swaption, exercisable every year into what is left of the swap."""
    swap = {"index": "EURIBOR6M", "direction": "pay_fixed", "notional": 3e7, "fixed_rate": 0.029}
    dates = {"start": "2025-07-17", "end": "2029-07-17"}
    exercises = ["2025-07-15", "2026-07-15", "2027-07-15", "2028-07-13"]
    return _request([{"type": "swaption", "position": "long", "exercise_dates": exercises} | swap | dates])


def cases() -> dict[str, dict[str, Any]]:
    dates = {"start": "2024-07-17", "end": "2029-07-17"}
    swap = {"type": "swap", "index": "EURIBOR6M", "direction": "pay_fixed", "notional": 3e7, "fixed_rate": 0.029}
    swap |= dates
    legs = {
        "pay": {"currency": "EUR", "notional": 1e7, "fixed_rate": 0.027},
        "receive": {"currency": "USD", "notional": 1.08e7, "index": "SOFR"},
    }
    mixed = _request([swap, {"type": "cross_currency_swap", **dates, **legs}])
    mixed["market"]["curves"]["SOFR"] = {"zero_rates": _curve(0.051, -0.0015)}
    mixed["market"]["fx"] = {"EURUSD": 1.08}
    mixed["model"]["rates"]["USD"] = {"mean_reversion": 0.06, "volatility": 0.013}
    mixed["model"]["fx"] = {"EURUSD": {"volatility": 0.09}}
    mixed["model"]["correlations"] = {"EUR:USD": 0.5, "EUR:EURUSD": 0.3, "USD:EURUSD": -0.4}
    return {
        "swap": _request([swap]),
        "swap and cross-currency swap": mixed,
        "swap, 14-day margin period": _request([swap], collateral={"margin_period_days": 14}),
        "the same, threshold 300,000": _request([swap], collateral={"margin_period_days": 14, "threshold": 3e5}),
    }
