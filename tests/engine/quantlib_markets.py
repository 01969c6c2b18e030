"""A request's curves, hedges and swaptions rebuilt in QuantLib, sharing no code with the engine."""

import math
import re

import QuantLib as ql

TIME = ql.Actual365Fixed()
OVERNIGHT = {"EUR": "ESTR", "USD": "SOFR", "GBP": "SONIA"}
INDICES = {
    "ESTR": ql.Estr,
    "SOFR": ql.Sofr,
    "SONIA": ql.Sonia,
    "EURIBOR3M": ql.Euribor3M,
    "EURIBOR6M": ql.Euribor6M,
}
LAGS = {"ESTR": (2, 1), "SOFR": (2, 2), "SONIA": (0, 0)}
"""Spot lag and payment lag."""
BOND_BASIS = ql.Thirty360(ql.Thirty360.BondBasis)


def period(text):
    units = {"Y": ql.Years, "M": ql.Months, "W": ql.Weeks, "D": ql.Days}
    parts = [ql.Period(int(count), units[unit]) for count, unit in re.findall(r"(\d+)([YMWD])", text.upper())]
    return sum(parts[1:], parts[0])


def handle(value):
    return ql.QuoteHandle(ql.SimpleQuote(value))


class QuantLibMarket:
    """Sets QuantLib's evaluation date, which is global: finish with one date's markets before building another's."""

    def __init__(self, request):
        self.request = request
        self.today = ql.DateParser.parseISO(request["valuation_date"])
        ql.Settings.instance().evaluationDate = self.today
        self.curves = {}
        self.helpers = {}
        """The bootstrap's helpers by curve or credit name, in the request's order."""
        for name, curve in sorted(request["market"]["curves"].items(), key=lambda item: "EURIBOR" in item[0]):
            if "zero_rates" in curve or "quotes" in curve:
                self.curves[name] = ql.YieldTermStructureHandle(self._rate_curve(name, curve))
                self.curves[name].enableExtrapolation()
        self.discount = self.curves[OVERNIGHT[request["currency"]]]
        self.credit = {}
        for name, curve in request["market"]["credit"].items():
            self.credit[name] = ql.DefaultProbabilityTermStructureHandle(self._credit_curve(name, curve))
            self.credit[name].enableExtrapolation()

    def _integrals(self, rows):
        days = [ql.DateParser.parseISO(p) if "-" in p else self.today + period(p) for p in (r["pillar"] for r in rows)]
        pairs = sorted((day, row["rate"] * (day - self.today) / 365) for day, row in zip(days, rows, strict=True))
        return [self.today, *(day for day, _ in pairs)], [0.0, *(integral for _, integral in pairs)]

    def _lags(self, name):
        curve = self.request["market"]["curves"][name]
        return curve.get("spot_lag", LAGS[name][0]), curve.get("payment_lag", LAGS[name][1])

    def spot(self, name):
        return INDICES[name]().fixingCalendar().advance(self.today, self._lags(name)[0] if name in LAGS else 2, ql.Days)

    def keeps_month_ends(self, name):
        wanted = self.request["market"]["curves"][name].get("end_of_month", True)
        return wanted and INDICES[name]().fixingCalendar().isEndOfMonth(self.spot(name))

    def _rate_curve(self, name, curve):
        if "zero_rates" in curve:
            dates, integrals = self._integrals(curve["zero_rates"])
            return ql.DiscountCurve(dates, [math.exp(-integral) for integral in integrals], TIME)
        self.helpers[name] = [self._swap_helper(name, period(row["pillar"]), row["rate"]) for row in curve["quotes"]]
        return ql.PiecewiseLogLinearDiscount(self.today, self.helpers[name], TIME)

    def _swap_helper(self, name, tenor, rate):
        if name in LAGS:
            spot_lag, payment_lag = self._lags(name)
            return ql.OISRateHelper(
                spot_lag,
                tenor,
                handle(rate),
                INDICES[name](),
                telescopicValueDates=True,
                paymentLag=payment_lag,
                endOfMonth=self.keeps_month_ends(name),
            )
        fixed_leg = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, BOND_BASIS
        return ql.SwapRateHelper(
            handle(rate),
            tenor,
            *fixed_leg,
            INDICES[name](),
            ql.QuoteHandle(),
            ql.Period(0, ql.Days),
            self.curves["ESTR"],
            2,
            ql.Pillar.LastRelevantDate,
            ql.Date(),
            self.keeps_month_ends(name),
        )

    def _credit_curve(self, name, curve):
        if "zero_intensities" in curve:
            dates, integrals = self._integrals(curve["zero_intensities"])
            rates = [365 * (integrals[i] - integrals[i - 1]) / (dates[i] - dates[i - 1]) for i in range(1, len(dates))]
            return ql.HazardRateCurve(dates, [rates[0], *rates], TIME)
        self.helpers[name] = [self._cds_helper(row, curve["recovery"]) for row in curve["quotes"]]
        wide = ql.IterativeBootstrap(1e-14, 1e-15, 20.0)
        return ql.PiecewiseFlatHazardRate(self.today, self.helpers[name], TIME, wide)

    def _cds_helper(self, row, recovery):
        terms = period(row["pillar"]), 0, ql.WeekendsOnly(), ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015
        terms += ql.Actual360(), recovery, self.discount
        isda = True, True, ql.Date(), ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA
        if "spread" in row:
            return ql.SpreadCdsHelper(row["spread"], *terms, *isda)
        return ql.UpfrontCdsHelper(row["upfront"], row["coupon"], *terms, 3, *isda)

    def swap(self, name, pillar, rate):
        """Pays the fixed rate on a notional of one, in the swap's own currency."""
        index = INDICES[name](self.curves[name])
        if name in LAGS:
            spot_lag, payment_lag = self._lags(name)
            return ql.MakeOIS(
                period(pillar),
                index,
                rate,
                settlementDays=spot_lag,
                paymentLag=payment_lag,
                endOfMonth=False,
                telescopicValueDates=True,
            )
        engine = ql.DiscountingSwapEngine(self.curves["ESTR"])
        return ql.MakeVanillaSwap(period(pillar), index, rate, ql.Period(0, ql.Days), pricingEngine=engine)

    def cds(self, name, pillar, coupon, upfront=0.0):
        """Buys protection on a notional of one."""
        weekdays, rule = ql.WeekendsOnly(), ql.DateGeneration.CDS2015
        maturity = ql.cdsMaturity(self.today, period(pillar), rule)
        schedule = ql.Schedule(
            self.today, maturity, ql.Period("3M"), weekdays, ql.Following, ql.Unadjusted, rule, False
        )
        terms = ql.Following, ql.Actual360(), True, True, self.today, weekdays.advance(self.today, 3, ql.Days)
        claim = ql.FaceValueClaim(), ql.Actual360(True), True, self.today
        cds = ql.CreditDefaultSwap(ql.Protection.Buyer, 1.0, upfront, coupon, schedule, *terms, *claim)
        recovery = self.request["market"]["credit"][name]["recovery"]
        cds.setPricingEngine(ql.IsdaCdsEngine(self.credit[name], recovery, self.discount))
        return cds

    def hedge_value(self, factor, struck):
        """The value here of one unit of an instrument such as `rate/ESTR/5Y`, at its quote in the request `struck`."""
        kind, name, pillar = factor.split("/")
        rows = struck["market"]["curves" if kind == "rate" else "credit"][name]["quotes"]
        row = next(row for row in rows if row["pillar"] == pillar)
        if kind == "rate":
            return self.swap(name, pillar, row["rate"]).NPV()
        return self.cds(name, pillar, row.get("spread", row.get("coupon")), row.get("upfront", 0.0)).NPV()

    def swaption_helpers(self, name, quotes):
        """At-the-money swaptions on a EURIBOR index, whose calibration error is in normal volatility."""
        index = INDICES[name](self.curves[name])
        legs = ql.Period("1Y"), BOND_BASIS, ql.Actual360(), self.curves["ESTR"]
        style = ql.BlackCalibrationHelper.ImpliedVolError, ql.nullDouble(), 1.0, ql.Normal
        return [
            ql.SwaptionHelper(
                period(row["expiry"]), period(row["tenor"]), handle(row["volatility"]), index, *legs, *style
            )
            for row in quotes
        ]
