"""Made-up counterparties as a desk has them: several currencies, seasoned trades, options and quoted curves.

corporate     25 trades in EUR and USD, no collateral
fund         300 trades in EUR, USD and GBP, a threshold and a margin period, bilateral
bank       2,000 trades in five currencies, zero threshold and a margin period, bilateral

`python -m benchmarks.counterparties PROFILE [SEED] [--given]` prints one as a request. `--given` replaces quotes by
zero rates, zero intensities and constant volatilities, so that a peer needs no calibration.
"""

import argparse
import json
import math
import random

import QuantLib as ql

TODAY = ql.Date(10, 7, 2024)
CALENDARS = {
    "EUR": ql.TARGET(),
    "USD": ql.UnitedStates(ql.UnitedStates.SOFR),
    "GBP": ql.UnitedKingdom(),
    "CHF": ql.Switzerland(),
    "JPY": ql.Japan(),
}
# currency: overnight index, short rate, long rate, normal volatility, units per EUR, FX volatility
MARKETS = {
    "EUR": ("ESTR", 0.0366, 0.026, 0.0084, 1.0, 0.0),
    "USD": ("SOFR", 0.0533, 0.038, 0.0105, 1.08, 0.075),
    "GBP": ("SONIA", 0.052, 0.038, 0.0095, 0.845, 0.055),
    "CHF": ("SARON", 0.0121, 0.010, 0.0065, 0.97, 0.06),
    "JPY": ("TONA", 0.0008, 0.016, 0.0045, 174.0, 0.10),
}
PILLARS = {"3M": 0.25, "6M": 0.5} | {f"{y}Y": y for y in (1, 2, 3, 4, 5, 7, 10, 12, 15, 20, 25, 30)}
MIX = {"swap": 62, "fx_forward": 16, "cross_currency_swap": 5, "swaption": 7, "cap": 3, "floor": 2, "fx_option": 5}
PROFILES = {
    "corporate": (25, 2, {}),
    "fund": (
        300,
        3,
        {
            "own": "OURS",
            "collateral": {"threshold": 5e6, "own_threshold": 5e6, "minimum_transfer": 25e4, "margin_period_days": 14},
        },
    ),
    "bank": (
        2000,
        5,
        {
            "own": "OURS",
            "collateral": {"threshold": 0, "own_threshold": 0, "minimum_transfer": 5e5, "margin_period_days": 14},
        },
    ),
}


def par_rate(currency, years, basis=0.0):
    _, short, long, *_ = MARKETS[currency]
    return round(long + (short - long) * (1 - math.exp(-years)) / years + basis, 6)


def trade(kind, draw, currencies):
    currency = draw.choices(currencies, [5, 3, 1.5, 0.5, 0.5][: len(currencies)])[0]
    foreign = draw.choice(currencies[1:])
    index = draw.choice(["ESTR", "EURIBOR6M", "EURIBOR6M"]) if currency == "EUR" else MARKETS[currency][0]
    joint = ql.JointCalendar(CALENDARS["EUR"], CALENDARS[currency], CALENDARS[foreign])

    def day(first, last):
        return joint.adjust(TODAY + draw.randint(first, last))

    size = draw.choice([1, 2, 5, 10, 25]) * 1e6
    notional, rate = round(size * MARKETS[currency][4]), round(par_rate(currency, 7) + draw.uniform(-0.008, 0.008), 5)
    position, direction = draw.choice(["long", "short"]), draw.choice(["pay_fixed", "receive_fixed"])
    sides = [
        {"currency": "EUR", "amount": size},
        {"currency": foreign, "amount": round(size * MARKETS[foreign][4] * draw.uniform(0.94, 1.06))},
    ]
    draw.shuffle(sides)
    if kind == "fx_forward":
        return {"buy": sides[0], "sell": sides[1], "settlement": day(10, 730).ISO()}
    if kind == "fx_option":
        return {"position": position, "buy": sides[0], "sell": sides[1], "expiry": day(10, 1100).ISO()}
    if kind == "swaption":
        expiry = day(30, 3650)
        start = joint.advance(expiry, 2, ql.Days)
        return {
            "position": position,
            "expiry": expiry.ISO(),
            "index": index,
            "direction": direction,
            "notional": notional,
            "fixed_rate": rate,
            "start": start.ISO(),
            "end": (start + ql.Period(draw.choice([2, 5, 10, 20]), ql.Years)).ISO(),
        }
    while True:
        start = day(-1500, 60)
        end = start + ql.Period(
            draw.choice([2, 3, 5, 5, 7, 10, 10, 15, 20, 30] if kind == "swap" else [3, 5, 7, 10]), ql.Years
        )
        if end > TODAY + 30:
            break
    dates = {"start": start.ISO(), "end": end.ISO()}
    if kind == "swap":
        return {"index": index, "direction": direction, "notional": notional, "fixed_rate": rate} | dates
    if kind == "cross_currency_swap":
        legs = [{"currency": s["currency"], "notional": s["amount"], "index": MARKETS[s["currency"]][0]} for s in sides]
        return {"pay": legs[0], "receive": legs[1]} | dates
    return {"index": index, "position": position, "notional": notional, "strike": rate} | dates


def counterparty(profile, seed=1, scale=1):
    """`scale` multiplies the number of trades."""
    size, count, terms = PROFILES[profile]
    draw, currencies = random.Random(seed), list(MARKETS)[:count]
    kinds = draw.choices(list(MIX), list(MIX.values()), k=size * scale)
    indices = [(MARKETS[c][0], c, 0.0) for c in currencies] + [("EURIBOR6M", "EUR", 0.0015)]

    def cds(level):
        return {
            "recovery": 0.4,
            "quotes": [
                {"pillar": f"{y}Y", "spread": round(level * (1.35 - math.exp(-y / 4.5)), 6)}
                for y in (1, 2, 3, 5, 7, 10, 20, 30)
            ],
        }

    def swaptions(c):
        return [
            {"expiry": f"{y}Y", "tenor": "10Y", "volatility": round(MARKETS[c][3] * (1 - 0.008 * y), 6)}
            for y in (1, 2, 5, 10, 15)
        ]

    pairs = [f"EUR{c}" for c in currencies[1:]]
    return {
        "valuation_date": TODAY.ISO(),
        "currency": "EUR",
        "counterparty": "THEIRS",
        **terms,
        "trades": [{"type": kind, "id": f"T{n + 1}"} | trade(kind, draw, currencies) for n, kind in enumerate(kinds)],
        "market": {
            "curves": {
                index: {
                    "quotes": [
                        {"pillar": p, "rate": par_rate(c, y, basis)} for p, y in PILLARS.items() if y >= 1 or not basis
                    ]
                }
                for index, c, basis in indices
            },
            "credit": {"THEIRS": cds(0.014), "OURS": cds(0.006)},
            "fx": {pair: MARKETS[pair[3:]][4] for pair in pairs},
            "fixings": {
                index: {
                    (TODAY - n).ISO(): MARKETS[c][1] + basis
                    for n in range(400, 0, -1)
                    if CALENDARS[c].isBusinessDay(TODAY - n)
                }
                for index, c, basis in indices
            },
        },
        "model": {
            "rates": {c: {"mean_reversion": 0.03, "fit": "piecewise", "swaptions": swaptions(c)} for c in currencies},
            "fx": {pair: {"volatility": MARKETS[pair[3:]][5]} for pair in pairs},
            "correlations": {f"{a}:{b}": 0.4 for n, a in enumerate(currencies) for b in currencies[n + 1 :]}
            | {f"{a}:{b}": 0.35 for n, a in enumerate(pairs) for b in pairs[n + 1 :]}
            | {f"{pair[3:]}:{pair}": -0.15 for pair in pairs},
        },
        "greeks": ["credit_delta", "rate_delta", "vega", "fx_delta", "cross_gamma", "credit_gamma"],
    }


def given(request):
    market = request["market"]
    curves = {name: {"zero_rates": curve["quotes"]} for name, curve in market["curves"].items()}
    credit = {
        name: {
            "recovery": 0.4,
            "zero_intensities": [{"pillar": q["pillar"], "rate": round(q["spread"] / 0.6, 6)} for q in curve["quotes"]],
        }
        for name, curve in market["credit"].items()
    }
    rates = {c: {"mean_reversion": 0.03, "volatility": MARKETS[c][3]} for c in request["model"]["rates"]}
    return request | {
        "market": market | {"curves": curves, "credit": credit},
        "model": request["model"] | {"rates": rates},
    }


if __name__ == "__main__":
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    cli.add_argument("profile", choices=PROFILES)
    cli.add_argument("seed", nargs="?", type=int, default=1)
    cli.add_argument("--given", action="store_true")
    a = cli.parse_args()
    request = counterparty(a.profile, a.seed)
    print(json.dumps(given(request) if a.given else request, indent=1))
