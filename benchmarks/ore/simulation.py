"""The model, the time grid and the analytics that ORE runs."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from benchmarks.ore.market import CAP_EXPIRIES, currencies
from benchmarks.ore.markup import Tree, named, render
from benchmarks.ore.portfolio import COUNTERPARTY, INDICES, OVERNIGHT, PRODUCTS, capped_overnight, only

Mode = Literal["classic", "amc", "aad"]
STEP_DAYS = {"3M": 91.3, "1M": 30.4, "2W": 14, "1W": 7}
_SEQUENCE = "Burley2020SobolBrownianBridge"
_LINEAR = ("Swap", "CrossCurrencySwap", "FxForward")


@dataclass(frozen=True)
class Settings:
    mode: Mode
    paths: int
    grid: str
    seed: int
    write_paths: bool


def simulation_files(request: dict[str, Any], settings: Settings, folder: Path) -> dict[str, str]:
    simulation = {
        "Parameters": _grid(request, settings),
        "CrossAssetModel": _model(request, settings),
        "Market": _simulated_market(request, settings),
    }
    return {
        "simulation.xml": render({"Simulation": simulation}),
        "sensitivity.xml": render({"SensitivityAnalysis": _greeks(request)}),
        "engines.xml": _engines({name: ("DiscountedCashflows", f"Discounting{name}Engine") for name in _LINEAR}, {}),
        "regression.xml": _regression(settings),
        "ore.xml": render({"ORE": _application(request, settings, folder)}),
    }


def _tenors(points: list[dict[str, Any]]) -> str:
    return ",".join(point["pillar"] for point in points)


def _rate_tenors(request: dict[str, Any]) -> str:
    return _tenors(request["market"]["curves"][OVERNIGHT[request["currency"]]]["zero_rates"])


def _credit_tenors(request: dict[str, Any]) -> str:
    return _tenors(request["market"]["credit"][request["counterparty"]]["zero_intensities"])


def _grid(request: dict[str, Any], settings: Settings) -> Tree:
    ends = (trade.get("end") or trade.get("settlement") or trade["expiry"] for trade in request["trades"])
    last = date.fromisoformat(max(ends))
    steps = math.ceil((last - date.fromisoformat(request["valuation_date"])).days / STEP_DAYS[settings.grid]) + 1
    return {
        "Grid": f"{steps},{settings.grid}",
        "Calendar": "TARGET",
        "Sequence": _SEQUENCE,
        "Seed": settings.seed,
        "Samples": settings.paths,
        "DayCounter": "A365F",
    }


def _given(value: float, **kind: str) -> Tree:
    return {"Calibrate": "N", **kind, "ParamType": "Constant", "TimeGrid": "", "InitialValue": value}


def _model(request: dict[str, Any], settings: Settings) -> Tree:
    model, home = request["model"], request["currency"]
    only(model, "rates fx correlations")
    rates, fx, correlations = {}, {}, {}
    drivers = {code: (f"IR:{code}", 1) for code in currencies(request)}
    for code in currencies(request):
        only(model["rates"][code], "mean_reversion volatility")
        rates[f'LGM ccy="{code}"'] = {
            "CalibrationType": "None",
            "Volatility": _given(model["rates"][code]["volatility"], VolatilityType="HullWhite"),
            "Reversion": _given(model["rates"][code]["mean_reversion"], ReversionType="HullWhite"),
            "ParameterTransformation": {"ShiftHorizon": 0, "Scaling": 1},
        }
    for pair, terms in model.get("fx", {}).items():
        if home not in (pair[:3], pair[3:]):
            raise ValueError(f"not translated for ORE: the cross {pair}")
        # ORE's driver is the price of the foreign currency.
        foreign, sign = (pair[3:], -1) if pair[:3] == home else (pair[:3], 1)
        drivers[pair] = f"FX:{foreign}{home}", sign
        fx[f'CrossCcyLGM foreignCcy="{foreign}"'] = {
            "DomesticCcy": home,
            "CalibrationType": "None",
            "Sigma": _given(terms["volatility"]),
        }
    for key, value in model.get("correlations", {}).items():
        (first, first_sign), (second, second_sign) = (drivers[name] for name in key.split(":"))
        correlations[f'Correlation factor1="{first}" factor2="{second}"'] = first_sign * second_sign * value
    return {
        "Discretization": "Euler" if settings.mode == "aad" else "Exact",
        "DomesticCcy": home,
        "Currencies": {"Currency": currencies(request)},
        "BootstrapTolerance": 1e-4,
        "InterestRateModels": rates,
        "ForeignExchangeModels": fx,
        "InstantaneousCorrelations": correlations,
    }


def _simulated_market(request: dict[str, Any], settings: Settings) -> Tree:
    home, *foreign = currencies(request)
    curves = {"Tenors": _rate_tenors(request), "Interpolation": "LogLinear", "Extrapolation": "FlatFwd"}
    caps = {
        "Simulate": False,
        "Keys": {"Key": [INDICES[name].name for name in capped_overnight(request["trades"])]},
        "Expiries": ",".join(CAP_EXPIRIES),
        "Strikes": "0,0.05",
        "ReactionToTimeDecay": "ConstantVariance",
    }
    return {
        "CapFloorVolatilities": [caps] if caps["Keys"]["Key"] else [],
        "FxRates": {"CurrencyPairs": {"CurrencyPair": [code + home for code in foreign]}},
        "BaseCurrency": home,
        "Currencies": {"Currency": [home, *foreign]},
        "YieldCurves": {"Configuration": curves},
        "Indices": {"Index": [INDICES[name].name for name in request["market"]["curves"]]},
        "DefaultCurves": {
            "Names": {"Name": [COUNTERPARTY] if settings.mode == "aad" else []},
            "Tenors": _credit_tenors(request),
            "SimulateSurvivalProbabilities": True,
            "Calendars": {'Calendar name=""': "TARGET"},
        },
        "AggregationScenarioDataCurrencies": {"Currency": [home, *foreign]},
        "AggregationScenarioDataIndices": {"Index": INDICES[OVERNIGHT[home]].name},
    }


def _greeks(request: dict[str, Any]) -> Tree:
    shift = {"ShiftType": "Absolute", "ShiftSize": 1e-4}
    rates = shift | {"ShiftTenors": _rate_tenors(request)}
    credit = {"Currency": request["currency"]} | shift | {"ShiftTenors": _credit_tenors(request)}
    home, *foreign = currencies(request)
    spot = {"ShiftType": "Relative", "ShiftSize": 0.01}
    return {
        "FxSpots": {f'FxSpot ccypair="{code}{home}"': spot for code in foreign},
        "DiscountCurves": {f'DiscountCurve ccy="{code}"': rates for code in currencies(request)},
        "IndexCurves": {f'IndexCurve index="{INDICES[name].name}"': rates for name in request["market"]["curves"]},
        "CreditCurves": {f'CreditCurve name="{COUNTERPARTY}"': credit},
        "ComputeGamma": False,
        "UseSpreadedTermStructures": True,
    }


def _engines(choices: dict[str, tuple[str, str]], parameters: Tree) -> str:
    """`choices` holds each product's model and engine."""
    products: Tree = {
        f'Product type="{name}"': {
            "Model": model,
            "ModelParameters": "",
            "Engine": engine,
            "EngineParameters": parameters,
        }
        for name, (model, engine) in choices.items()
    }
    # These let a given model stand without a market in options.
    everywhere = named(AllowModelFallbacks=True, McType="American")
    return render({"PricingEngines": products | {"GlobalParameters": everywhere}})


def _regression(settings: Settings) -> str:
    engine = "AMCCG" if settings.mode == "aad" else "AMC"
    choices = dict.fromkeys((*_LINEAR, "FxOption"), ("CrossAssetModel", engine))
    choices |= dict.fromkeys(("EuropeanSwaption", "BermudanSwaption"), ("LGM", engine))
    training = {"Sequence": _SEQUENCE, "Seed": settings.seed + 1, "Samples": max(settings.paths, 8192)}
    training |= {"BasisFunction": "Monomial", "BasisFunctionOrder": 4}
    pricing = {"Sequence": "SobolBrownianBridge", "Seed": 1, "Samples": 0}
    parameters = named(
        **{f"Training.{name}": value for name, value in training.items()},
        **{f"Pricing.{name}": value for name, value in pricing.items()},
        RegressorModel="Lagged",
        MinObsDate=True,
        BrownianBridgeOrdering="Steps",
        SobolDirectionIntegers="JoeKuoD7",
    )
    return _engines(choices, parameters)


def _application(request: dict[str, Any], settings: Settings, folder: Path) -> Tree:
    active = named(active="Y", baseCurrency=request["currency"])
    simulation = active | named(simulationConfigFile="simulation.xml", pricingEnginesFile="engines.xml")
    analytics = {}
    if settings.mode == "classic":
        analytics['Analytic type="npv"'] = active | named(outputFileName="npv.csv")
    else:
        products = ",".join(sorted({name for name, _ in PRODUCTS.values()}))
        simulation |= named(amc="Y", amcTradeTypes=products, amcPricingEnginesFile="regression.xml")
    if settings.mode == "aad":
        simulation |= named(
            amcCg="Full",
            amcCgPricingEnginesFile="regression.xml",
            xvaCgSensitivityConfigFile="sensitivity.xml",
            xvaCgBumpSensis=False,
            xvaCgTradeLevelBreakDown=False,  # We time no allocation either.
        )
    else:
        analytics['Analytic type="xva"'] = active | named(
            csaFile="netting.xml",
            cva="Y",
            exposureProfiles="Y",
            # As in our convention: today's call has been met, and later ones lag in both directions.
            fullInitialCollateralisation="Y",
            calculationType="Symmetric",
        )
        if settings.write_paths:
            analytics['Analytic type="xva"'] |= named(rawCubeOutputFile="values.csv")
            simulation |= named(cubeFile="cube.csv", aggregationScenarioDataFileName="scenarios.csv")
    return {
        "Setup": named(
            asofDate=request["valuation_date"],
            inputPath=folder,
            outputPath=folder,
            logFile="log.txt",
            logMask=7,
            marketDataFile="quotes.txt",
            fixingDataFile="fixings.txt",
            implyTodaysFixings="N",
            curveConfigFile="curves.xml",
            conventionsFile="conventions.xml",
            marketConfigFile="today.xml",
            pricingEnginesFile="engines.xml",
            portfolioFile="portfolio.xml",
            observationModel="None" if settings.mode == "aad" else "Disable",
        ),
        "Markets": named(lgmcalibration="default", fxcalibration="default", pricing="default", simulation="default"),
        "Analytics": analytics | {'Analytic type="simulation"': simulation},
    }
