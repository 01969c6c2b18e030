"""Exposure and CVA by brute force: QuantLib's coupons, valued one by one on the paths of `stepped_market`."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import QuantLib as ql
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import norm

from cva_service.local import price
from tests.engine import quantlib_trades as twins
from tests.pricing.sets import UNSECURED, after, assert_agree, exact
from tests.pricing.stepped_market import REPLICATES, Dynamics, Frozen, Paths

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class Claim(NamedTuple):
    value: Callable
    """Of the paths and the day: the value in the reporting currency, discounted along the path."""
    leaves: int
    days: tuple = ()
    """Earlier days whose state it reads."""


class Flow(NamedTuple):
    """Pays `known + scale × growth`, where growth is as a share of today's forecast. Amounts are discounted."""

    currency: str
    pay: int
    known: float
    scale: float = 0.0
    start: int = 0
    end: int = 0
    fixing: int = 0

    def growth(self, paths, now):
        seen = min(now, self.fixing)
        return paths.bond(self.currency, seen, self.start) / paths.bond(self.currency, seen, self.end)

    def local(self, paths, now):
        amount = self.known + (self.scale * self.growth(paths, now) if self.scale else 0.0)
        return amount * paths.bond(self.currency, now, self.pay)

    def value(self, paths, now):
        return self.local(paths, now) * paths.deflator(self.currency, now)

    def claim(self):
        return Claim(self.value, self.pay, (self.start, self.end, self.fixing))


def quantlib_market(request):
    today, market = request["valuation_date"], request["market"]
    curves = {name: twins.zero_curve(today, curve["zero_rates"]) for name, curve in market["curves"].items()}
    return twins.quantlib_market(today, curves, market["fixings"])


def black(receive, pay, variance):
    """The value of the right to exchange two positive amounts."""
    if variance <= 0:
        return np.maximum(receive - pay, 0.0)
    distance = np.log(receive / pay) / np.sqrt(variance)
    return receive * ndtr(distance + np.sqrt(variance) / 2) - pay * ndtr(distance - np.sqrt(variance) / 2)


def _flow(market, currency, sign, payment):
    pay, weight = payment.date() - market.today, sign * market.discount(currency).discount(payment.date())
    if (coupon := ql.as_floating_rate_coupon(payment)) is None:
        return Flow(currency, pay, weight * payment.amount())
    start, end = coupon.accrualStartDate() - market.today, coupon.accrualEndDate() - market.today
    fixing = end if ql.as_overnight_indexed_coupon(payment) else coupon.fixingDate() - market.today
    scale = weight * coupon.nominal() * (1 + (coupon.rate() - coupon.spread()) * coupon.accrualPeriod())
    return Flow(currency, pay, weight * payment.amount() - scale, scale, max(start, 0), max(end, 0), max(fixing, 0))


def _flows(trade, market):
    legs = twins.legs(trade, market)
    return [_flow(market, code, sign, one) for code, sign, leg in legs for one in leg if one.date() > market.today]


def _fra(trade, market, _):
    index, side = market.index(trade["index"]), 1 if trade["direction"] == "pay_fixed" else -1
    start, end = (index.fixingCalendar().adjust(twins.day(trade[x]), ql.ModifiedFollowing) for x in ("start", "end"))
    known = side * trade["notional"] * market.discount("EUR").discount(start)
    start, end, fixing = (date - market.today for date in (start, end, index.fixingDate(start)))
    return [Flow("EUR", start, known, twins.instrument(trade, market).NPV() - known, end, start, fixing).claim()]


def _optionlets(trade, market, dynamics):
    code, position = twins.INDICES[trade["index"]].currency, 1 if trade["position"] == "long" else -1

    def optionlet(flow, strike):
        def value(paths, now):
            variance = dynamics.ratio_variance((code, flow.start), (code, flow.end), now, flow.fixing)
            amounts = (flow.scale * flow.growth(paths, now), strike)[:: 1 if trade["type"] == "cap" else -1]
            return position * black(*amounts, variance) * paths.bond(code, now, flow.pay) * paths.deflator(code, now)

        return flow.claim()._replace(value=value)

    for payment, rate in zip(*twins.cap_leg(trade, market), strict=True):
        if payment.date() > market.today:
            flow = _flow(market, code, 1, payment)
            yield optionlet(flow, -flow.known * (1 + rate * ql.as_coupon(payment).accrualPeriod()))


def _fx_option(trade, market, dynamics):
    (bought, sold), expiry = _flows(trade, market), twins.day(trade["expiry"]) - market.today

    def value(paths, now):
        if now >= expiry:
            exercised = bought.value(paths, expiry) + sold.value(paths, expiry) > 0
            held = exercised * (bought.value(paths, now) + sold.value(paths, now))
        else:
            variance = dynamics.ratio_variance(bought[:2], sold[:2], now, expiry)
            held = black(bought.value(paths, now), -sold.value(paths, now), variance)
        return held if trade["position"] == "long" else -held

    return [Claim(value, bought.pay, (expiry,))]


def _swaption(trade, market, dynamics):
    """One claim per payment day, each owed only on exercise."""
    flows, expiry = _flows(trade, market), twins.day(trade["expiry"]) - market.today
    code, position = flows[0].currency, 1 if trade["position"] == "long" else -1
    settlement = min(flow.start for flow in flows if flow.scale) if trade.get("delivery") == "cash" else np.inf

    def underlying(paths):
        return sum(flow.local(paths, expiry) for flow in flows)

    variance = dynamics.factor_variance(code, 0, expiry)
    side = 1 if trade["direction"] == "pay_fixed" else -1
    boundary = brentq(lambda x: underlying(Frozen(dynamics, x, variance)), -2, 2, xtol=1e-14)

    def before_expiry(own, paths, now):
        """By quadrature over the factor at expiry, under that day's forward measure, from the boundary outwards."""
        x, y = paths.x[code][paths.place[now]], paths.y[code][paths.place[now]]
        mean = dynamics.decay(code, expiry - now) * (x + y * dynamics.loading(code, expiry - now))
        deviation = max(np.sqrt(dynamics.factor_variance(code, now, expiry)), 1e-12)
        means = np.linspace(mean.min() - 1e-9, mean.max() + 1e-9, 401)[:, None]
        nearest = np.clip(side * (boundary - means) / deviation, -8, 8)
        normals, weights = nearest + (8 - nearest) * (_NODES + 1) / 2, (8 - nearest) * _WEIGHTS / 2
        state = Frozen(dynamics, means + side * deviation * normals, variance)
        payoff = sum(flow.local(state, expiry) for flow in own)
        expected = CubicSpline(means[:, 0], (payoff * weights * norm.pdf(normals)).sum(axis=1))(mean)
        return expected * paths.bond(code, now, expiry) * paths.deflator(code, now)

    def value(own, paths, now):
        if now < expiry:
            return position * before_expiry(own, paths, now)
        exercised = side * (paths.x[code][paths.place[expiry]] - boundary) > 0
        return position * exercised * sum(flow.value(paths, now) for flow in own)

    for leaves in {min(flow.pay, settlement) for flow in flows}:
        own = [flow for flow in flows if min(flow.pay, settlement) == leaves]
        yield Claim(partial(value, own), leaves, (expiry, *(day for flow in own for day in flow.claim().days)))


def _linear(trade, market, _):
    return [flow.claim() for flow in _flows(trade, market)]


def claims(request):
    kinds = {"fra": _fra, "cap": _optionlets, "floor": _optionlets, "fx_option": _fx_option, "swaption": _swaption}
    dynamics = Dynamics(request)
    with quantlib_market(request) as market:
        return [c for trade in request["trades"] for c in kinds.get(trade["type"], _linear)(trade, market, dynamics)]


def npv(request, paid_by=0):
    """Today's value, less that of what is paid by some day."""
    paths = Paths(Dynamics(request), [1], REPLICATES)
    return float(sum(claim.value(paths, 0)[0] for claim in claims(request) if claim.leaves > paid_by))


def estimate(replicates):
    return {"value": replicates.mean(), "std_error": replicates.std(ddof=1) / np.sqrt(len(replicates))}


class BruteForce:
    """The netting set on `days`, and its unilateral CVA by the midpoint rule between the days on which it jumps."""

    def __init__(self, request, days=(), paths=2**14, with_cva=False):
        self._request, self._claims, self._terms = request, claims(request), request.get("collateral")
        self._lag = self._terms.get("margin_period_days", 0) if self._terms else 0
        with quantlib_market(request) as market:
            self._discount = market.discount(request["currency"])
        events = np.unique([day for claim in self._claims for day in (claim.leaves, *claim.days)])
        if with_cva:
            last = max(claim.leaves for claim in self._claims) + self._lag
            edges = [*events, *(events + self._lag), *np.arange(7) ** 2, *range(0, last, 30), 365]
            self._edges = np.unique(np.minimum(edges, last))
            days = [*days, *(self._edges[1:] + self._edges[:-1]) / 2]
        calls = np.maximum(np.array(days) - self._lag, 0)
        self._paths = Paths(Dynamics(request), [*days, *calls, *events[events <= max(days)]], paths)
        self._value = cache(self._value)

    def _value(self, now):
        live = (claim.value(self._paths, now) for claim in self._claims if claim.leaves > now)
        return sum(live, np.zeros_like(self._cash(0)))

    def _cash(self, now):
        return self._paths.deflator(self._request["currency"], now) * self._discount.discount(float(now) / 365)

    def _net(self, now):
        """`[replicate, path]`, discounted. Variation margin earns the overnight rate from its call."""
        value = self._value(now)
        if (terms := self._terms) is not None:
            call, posted_by = max(now - self._lag, 0), terms.get("posted_by", "both")
            marked, transfer = self._value(call) / self._cash(call), terms.get("minimum_transfer", 0)
            theirs = terms.get("threshold", 0)
            received = np.maximum(marked - theirs - transfer, 0) * (posted_by != "own")
            posted = np.maximum(-marked - terms.get("own_threshold", theirs) - transfer, 0)
            held = received - posted * (posted_by != "counterparty")
            value = value - held * self._cash(call) - terms.get("independent_amount", 0) * self._cash(now)
        return value.reshape(REPLICATES, -1)

    def exposure(self, now, quantile=0.95):
        net, cash = self._net(now), self._cash(now).reshape(REPLICATES, -1)
        # Weighting by the discount factor turns the risk-neutral measure into the day's forward one.
        peaks = [np.quantile(v / c, quantile, weights=c, method="inverted_cdf") for v, c in zip(net, cash, strict=True)]
        return {
            "ee": estimate(np.maximum(net, 0).mean(axis=1)),
            "ene": estimate(np.minimum(net, 0).mean(axis=1)),
            "pfe": estimate(np.maximum(peaks, 0)),
        }

    def cva(self):
        credit = self._request["market"]["credit"][self._request["counterparty"]]
        survival = twins.zero_curve(self._request["valuation_date"], credit["zero_intensities"])
        defaults = -np.diff([survival.discount(float(edge) / 365) for edge in self._edges])
        exposures = [np.maximum(self._net(now), 0).mean(axis=1) for now in (self._edges[1:] + self._edges[:-1]) / 2]
        return estimate((credit["recovery"] - 1) * defaults @ np.array(exposures))


def check(request, days):
    """Holds a request's CVA and profile to brute force, and its expected value to today's value of what is unpaid."""
    result = price(request | {"exposure": {"dates": [after(day) for day in days]}})
    wanted = BruteForce(request, days, with_cva=True)
    assert_agree(result["cva"], wanted.cva(), within=0.02, floor=5e-4, label="cva")
    for day, point in zip(days, result["exposure"], strict=True):
        stepped = wanted.exposure(day)
        size = stepped["ee"]["value"] - stepped["ene"]["value"]
        for name in ("ee", "ene"):
            assert_agree(point[name], stepped[name], within=0.05, scale=size, label=f"{name} {day}")
        assert_agree(point["pfe"], stepped["pfe"], 0.1, scale=size + stepped["pfe"]["value"], label=f"pfe {day}")
        if request.get("collateral", UNSECURED) == UNSECURED:
            mean = {key: point["ee"][key] + point["ene"][key] for key in ("value", "std_error")}
            assert_agree(mean, exact(npv(request, day)), within=0.04, scale=size, label=f"mean {day}")
