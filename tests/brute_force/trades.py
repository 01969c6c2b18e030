"""Each trade as claims. Dates and today's forecasts come from QuantLib's coupons."""

from contextlib import contextmanager

import QuantLib as ql

from tests.brute_force.claims import Flow, exchange_option, growth, optionlet
from tests.brute_force.dynamics import discount_factors
from tests.brute_force.swaptions import Swaption
from tests.engine import quantlib_trades as twins


@contextmanager
def quantlib_market(request):
    today, market = request["valuation_date"], request["market"]
    curves = {name: twins.zero_curve(today, curve["zero_rates"]) for name, curve in market["curves"].items()}
    fixings = {name: rates for name, rates in market.get("fixings", {}).items() if name in curves}
    with twins.quantlib_market(today, curves, fixings) as built:
        yield built


def claims_by_trade(request, dynamics):
    with quantlib_market(request) as market:
        booking = _Booking(request, market, dynamics)
        return [[claim for claim in booking.claims(trade) if claim.leaves > 0] for trade in request["trades"]]


def _position(trade):
    return 1 if trade["position"] == "long" else -1


class _Booking:
    def __init__(self, request, market, dynamics):
        self._request, self._market, self._dynamics = request, market, dynamics

    def claims(self, trade):
        kinds = {"fra": self._fra, "cap": self._cap, "floor": self._cap}
        kinds |= {"fx_option": self._fx_option, "swaption": self._swaption}
        return kinds.get(trade["type"], self._linear)(trade)

    def _days(self, date):
        return (date if isinstance(date, ql.Date) else twins.day(date)) - self._market.today

    def _worth(self, code, date):
        """Of one unit paid on a date, in the reporting currency."""
        return self._dynamics.spot[code] * discount_factors(self._request, code, self._days(date))

    def _flow(self, code, date, amount, bonds=()):
        return Flow(self._dynamics, code, self._days(date), amount * self._worth(code, date), bonds)

    def _unpaid(self, trade):
        for code, sign, leg in twins.legs(trade, self._market):
            yield from ((code, sign, payment) for payment in leg if payment.date() > self._market.today)

    def _floating(self, code, sign, coupon):
        """The part of a coupon that moves, and its size as a rate: one plus interest, over the index's accrual."""
        dates = coupon.accrualStartDate(), coupon.accrualEndDate()
        fixing = dates[1] if ql.as_overnight_indexed_coupon(coupon) else coupon.fixingDate()
        level = coupon.rate() - coupon.spread() + 1 / coupon.index().dayCounter().yearFraction(*dates)
        amount = sign * coupon.nominal() * coupon.accrualPeriod() * level
        return self._flow(code, coupon.date(), amount, growth(code, *map(self._days, (*dates, fixing)))), level

    def _flows(self, code, sign, payment):
        whole = self._flow(code, payment.date(), sign * payment.amount())
        if (coupon := ql.as_floating_rate_coupon(payment)) is None:
            return [whole]
        moving, _ = self._floating(code, sign, coupon)
        return [moving, Flow(self._dynamics, code, whole.pay, whole.today - moving.today)]

    def _linear(self, trade):
        return [flow.claim() for payment in self._unpaid(trade) for flow in self._flows(*payment)]

    def _fra(self, trade):
        index, code = self._market.index(trade["index"]), twins.INDICES[trade["index"]].currency
        start, end = (
            index.fixingCalendar().adjust(twins.day(trade[x]), ql.ModifiedFollowing) for x in ("start", "end")
        )
        if start <= self._market.today:
            return []
        notional = trade["notional"] * (1 if trade["direction"] == "pay_fixed" else -1)
        amount = twins.instrument(trade, self._market).amount()
        discounting = growth(code, *map(self._days, (start, end, index.fixingDate(start))), power=-1)
        flows = self._flow(code, start, notional), self._flow(code, start, amount - notional, discounting)
        return [flow.claim() for flow in flows]

    def _optionlet(self, code, coupon, strike, side, position):
        flow, level = self._floating(code, 1, coupon)
        return optionlet(flow, 1 + (strike - coupon.rate() + coupon.spread()) / level, side, position)

    def _cap(self, trade):
        code, side = twins.INDICES[trade["index"]].currency, 1 if trade["type"] == "cap" else -1
        return [
            self._optionlet(code, ql.as_floating_rate_coupon(payment), strike, side, _position(trade))
            for payment, strike in zip(*twins.cap_leg(trade, self._market), strict=True)
            if payment.date() > self._market.today
        ]

    def _holidays(self, *codes):
        own = (self._market.index(twins.OVERNIGHT[code]).fixingCalendar() for code in codes if code != "USD")
        return twins.joint(twins.CALENDARS["NEW_YORK"], *own)

    def _fx_option(self, trade):
        bought, sold = trade["buy"], trade["sell"]
        spot = self._holidays(bought["currency"], sold["currency"]).advance(twins.day(trade["expiry"]), 2, ql.Days)
        date = twins.day(trade["settlement"]) if "settlement" in trade else spot
        flows = (self._flow(side["currency"], date, sign * side["amount"]) for sign, side in ((1, bought), (-1, sold)))
        return exchange_option(*flows, self._days(trade["expiry"]), _position(trade))

    def _swaption(self, trade):
        expiry, payments = self._days(trade["expiry"]), list(self._unpaid(trade))
        option = Swaption([(flow, expiry) for payment in payments for flow in self._flows(*payment)], [expiry])
        if trade.get("delivery", "physical") == "physical":
            return option.claims(_position(trade))
        return option.claims(_position(trade), self._days(ql.as_coupon(payments[0][2]).accrualStartDate()))
