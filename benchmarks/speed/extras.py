"""What further Greeks, models and products cost, against the same counterparty without them."""

import random

import QuantLib as ql

from benchmarks.counterparties import CALENDARS, MARKETS, TODAY, counterparty, trade
from benchmarks.speed.bench import TARGETS
from benchmarks.speed.timing import in_turns

FUNDING = {
    "borrowing": [{"pillar": "1Y", "spread": 0.005}, {"pillar": "10Y", "spread": 0.008}],
    "lending": [{"pillar": "1Y", "spread": 0.003}, {"pillar": "10Y", "spread": 0.005}],
}
WRONG_WAY = {"THEIRS": {"volatility": 0.6, "mean_reversion": 0.2, "correlation": 0.4}}


def _against(bench, profile, calls):
    plain = {profile: bench.call(counterparty(profile), bench.paths(profile))}
    timings = in_turns(plain | calls, -(-bench.options.repeats // 2))
    print(f"{profile}: {timings[profile]}")
    for name in calls:
        print(f"  {name}: {timings[name]}, {timings[name].seconds / timings[profile].seconds:.2f}×")


def greeks_and_models(bench):
    """rate gamma, wrong-way risk and funding, on the same paths as the profile's own Greeks"""
    corporate, funding = counterparty("corporate"), {"with funding": {"funding": FUNDING}}
    changes = {
        "the price alone": {"greeks": []},
        "with rate_gamma": {"greeks": [*corporate["greeks"], "rate_gamma"]},
        "with wrong-way risk": {"model": corporate["model"] | {"credit": WRONG_WAY}},
    }
    for profile, variants in (("corporate", changes | funding), ("fund", funding)):
        request, paths = counterparty(profile), bench.paths(profile)
        _against(bench, profile, {name: bench.call(request | fields, paths) for name, fields in variants.items()})


def _bermudan(draw, currencies):
    """Exercisable two days before each anniversary of its swap."""
    terms = trade("swaption", draw, currencies)
    start, end = (ql.DateParser.parseISO(terms[name]) for name in ("start", "end"))
    calendar = ql.JointCalendar([CALENDARS[currency] for currency in currencies])
    anniversaries = (start + ql.Period(year, ql.Years) for year in range(1, end.year() - start.year()))
    days = [terms.pop("expiry"), *(calendar.advance(day, -2, ql.Days).ISO() for day in anniversaries)]
    return {"type": "swaption", "exercise_dates": days} | terms


def _resetting_swap(draw, currencies):
    terms = trade("cross_currency_swap", draw, currencies)
    terms["receive" if terms["pay"]["currency"] == "EUR" else "pay"]["resets"] = True
    return {"type": "cross_currency_swap"} | terms


def with_exotics(request, count):
    draw, currencies, market = random.Random(1), list(request["model"]["rates"]), request["market"]
    added = [make(draw, currencies) for make in (_bermudan, _resetting_swap) for _ in range(count)]
    days = [(TODAY - age).ISO() for age in range(200, 0, -1)]
    fixings = market["fixings"] | {pair: dict.fromkeys(days, MARKETS[pair[3:]][4]) for pair in market["fx"]}
    trades = [*request["trades"], *(terms | {"id": f"X{number + 1}"} for number, terms in enumerate(added))]
    return request | {"trades": trades, "market": market | {"fixings": fixings}}


def exotics(bench):
    """the fund with Bermudans and resetting swaps added, to 0.25%"""
    count = bench.options.exotics
    request = with_exotics(counterparty("fund"), count)
    paths = {bench.paths("fund"), bench.fewest_paths(request, TARGETS["fund"])}
    calls = {f"with {count} of each, on {each:,} paths": bench.call(request, each) for each in sorted(paths)}
    _against(bench, "fund", calls)
