"""Today's market: quotes, fixings, and how ORE builds curves from them."""

from datetime import date
from typing import Any

from benchmarks.ore.markup import Tree, render
from benchmarks.ore.portfolio import COUNTERPARTY, INDICES, OVERNIGHT, capped_overnight, only
from cva_engine.instruments.tenors import add_tenor, parse_tenor

CAP_EXPIRIES = ("1Y", "2Y")


def pillar_date(request: dict[str, Any], point: dict[str, Any]) -> date:
    return add_tenor(date.fromisoformat(request["valuation_date"]), parse_tenor(point["pillar"]))


def currencies(request: dict[str, Any]) -> list[str]:
    """The reporting currency first."""
    return sorted(request["model"]["rates"], key=lambda code: code != request["currency"])


def market_files(request: dict[str, Any]) -> dict[str, str]:
    market, today = request["market"], request["valuation_date"]
    zero_rates = {name: _zero_rates(request, name) for name in market["curves"]}
    hazards, recovery = _hazards(request), f"RECOVERY_RATE/RATE/{COUNTERPARTY}/SR/{request['currency']}"
    spots = {f"FX/RATE/{pair[:3]}/{pair[3:]}": rate for pair, rate in market.get("fx", {}).items()}
    quotes = {recovery: market["credit"][request["counterparty"]]["recovery"]} | hazards | spots
    for curve in zero_rates.values():
        quotes |= curve
    capped = capped_overnight(request["trades"])
    for name in capped:  # Any level serves.
        quotes |= {f"CAPFLOOR/RATE_NVOL/{INDICES[name].currency}/{expiry}/1D/1/1/0": 0.01 for expiry in CAP_EXPIRIES}
    curves = {
        "YieldCurves": {"YieldCurve": [_yield_curve(name, list(keys)) for name, keys in zero_rates.items()]},
        "DefaultCurves": {"DefaultCurve": _default_curve(request["currency"], recovery, list(hazards))},
        "CapFloorVolatilities": {"CapFloorVolatility": [_cap_surface(name) for name in capped]},
    }
    return {
        "quotes.txt": "".join(f"{today} {key} {value}\n" for key, value in quotes.items()),
        "fixings.txt": "".join(
            f"{day} {INDICES[name].name} {rate}\n"
            for name, history in market.get("fixings", {}).items()
            for day, rate in history.items()
        ),
        "curves.xml": render({"CurveConfiguration": curves}),
        "conventions.xml": render({"Conventions": _conventions(list(market.get("fx", {})))}),
        "today.xml": render({"TodaysMarket": _roles(request)}),
    }


def _zero_rates(request: dict[str, Any], name: str) -> dict[str, float]:
    curve = request["market"]["curves"][name]
    only(curve, "zero_rates")
    prefix = f"ZERO/RATE/{INDICES[name].currency}/{name}/A365"
    return {f"{prefix}/{pillar_date(request, point)}": point["rate"] for point in curve["zero_rates"]}


def _hazards(request: dict[str, Any]) -> dict[str, float]:
    """ORE takes the forward hazard rate up to each pillar."""
    credit, today = request["market"]["credit"][request["counterparty"]], date.fromisoformat(request["valuation_date"])
    only(credit, "recovery zero_intensities")
    hazards, last_days, last_integral = {}, 0, 0.0
    for point in sorted(credit["zero_intensities"], key=lambda point: pillar_date(request, point)):
        days = (pillar_date(request, point) - today).days
        key = f"HAZARD_RATE/RATE/{COUNTERPARTY}/SR/{request['currency']}/{point['pillar']}"
        hazards[key] = (point["rate"] * days - last_integral) / (days - last_days)
        last_days, last_integral = days, point["rate"] * days
    return hazards


def _yield_curve(name: str, quotes: list[str]) -> Tree:
    return {
        "CurveId": name,
        "CurveDescription": name,
        "Currency": INDICES[name].currency,
        "DiscountCurve": "",
        "Segments": {"Direct": {"Type": "Zero", "Quotes": {"Quote": quotes}, "Conventions": "ZERO"}},
        "InterpolationVariable": "Discount",
        "InterpolationMethod": "LogLinear",
        "YieldCurveDayCounter": "A365",
    }


def _cap_surface(name: str) -> Tree:
    return {
        "CurveId": name,
        "CurveDescription": name,
        "VolatilityType": "Normal",
        "Extrapolation": "Flat",
        "IncludeAtm": True,
        "AtmTenors": ",".join(CAP_EXPIRIES),
        "Calendar": "TARGET",
        "DayCounter": "A365",
        "BusinessDayConvention": "F",
        "Index": INDICES[name].name,
        "RateComputationPeriod": "3M",
        "DiscountCurve": f"Yield/{INDICES[name].currency}/{name}",
    }


def _default_curve(currency: str, recovery: str, quotes: list[str]) -> Tree:
    return {
        "CurveId": COUNTERPARTY,
        "CurveDescription": COUNTERPARTY,
        "Currency": currency,
        "Type": "HazardRate",
        "DiscountCurve": "",
        "DayCounter": "A365",
        "RecoveryRate": recovery,
        "Quotes": {"Quote": quotes},
        "Conventions": "CDS",
    }


def _conventions(pairs: list[str]) -> Tree:
    """No lag and no calendar anywhere, so that pillars fall on our dates and an FX rate is for exchange today."""
    return {
        "Zero": {
            "Id": "ZERO",
            "TenorBased": False,
            "DayCounter": "A365",
            "Compounding": "Continuous",
            "CompoundingFrequency": "Daily",
        },
        "CDS": {
            "Id": "CDS",
            "SettlementDays": 0,
            "Calendar": "NullCalendar",
            "Frequency": "Quarterly",
            "PaymentConvention": "Unadjusted",
            "Rule": "Forward",
            "DayCounter": "A360",
            "SettlesAccrual": True,
            "PaysAtDefaultTime": True,
        },
        "FX": [
            {
                "Id": f"{pair[:3]}-{pair[3:]}-FX",
                "SpotDays": 0,
                "SourceCurrency": pair[:3],
                "TargetCurrency": pair[3:],
                "PointsFactor": 1,
                "AdvanceCalendar": "NullCalendar",
            }
            for pair in pairs
        ],
    }


def _roles(request: dict[str, Any]) -> Tree:
    market = request["market"]
    return {
        'DiscountingCurves id="default"': {
            f'DiscountingCurve currency="{code}"': f"Yield/{code}/{OVERNIGHT[code]}" for code in currencies(request)
        },
        'IndexForwardingCurves id="default"': {
            f'Index name="{INDICES[name].name}"': f"Yield/{INDICES[name].currency}/{name}" for name in market["curves"]
        },
        'FxSpots id="default"': {f'FxSpot pair="{pair}"': f"FX/{pair[:3]}/{pair[3:]}" for pair in market.get("fx", {})},
        'CapFloorVolatilities id="default"': {
            f'CapFloorVolatility key="{INDICES[name].name}"': f"CapFloorVolatility/{INDICES[name].currency}/{name}"
            for name in capped_overnight(request["trades"])
        },
        'DefaultCurves id="default"': {
            f'DefaultCurve name="{COUNTERPARTY}"': f"Default/{request['currency']}/{COUNTERPARTY}"
        },
    }
