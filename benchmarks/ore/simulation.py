"""The model, the time grid and the analytics that ORE runs."""

import math
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from benchmarks.ore.market import currencies
from benchmarks.ore.markup import Tree, named, render
from benchmarks.ore.portfolio import COUNTERPARTY, INDICES, OVERNIGHT, only

Mode = Literal["classic", "aad"]
STEP_DAYS = {"3M": 91.3, "1M": 30.4, "2W": 14, "1W": 7}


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
        "engines.xml": _engines("DiscountedCashflows", "DiscountingSwapEngine", "DiscountingCrossCurrencySwapEngine"),
        "graph.xml": _engines("CrossAssetModel", "AMCCG", "AMCCG"),
        "ore.xml": render({"ORE": _application(request, settings, folder)}),
    }


def _tenors(points: list[dict[str, Any]]) -> str:
    return ",".join(point["pillar"] for point in points)


def _rate_tenors(request: dict[str, Any]) -> str:
    return _tenors(request["market"]["curves"][OVERNIGHT[request["currency"]]]["zero_rates"])


def _credit_tenors(request: dict[str, Any]) -> str:
    return _tenors(request["market"]["credit"][request["counterparty"]]["zero_intensities"])


def _grid(request: dict[str, Any], settings: Settings) -> Tree:
    last = max(date.fromisoformat(trade["end"]) for trade in request["trades"])
    steps = math.ceil((last - date.fromisoformat(request["valuation_date"])).days / STEP_DAYS[settings.grid]) + 1
    return {
        "Grid": f"{steps},{settings.grid}",
        "Calendar": "TARGET",
        "Sequence": "Burley2020SobolBrownianBridge",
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
    return {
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
    return {
        "DiscountCurves": {f'DiscountCurve ccy="{code}"': rates for code in currencies(request)},
        "IndexCurves": {f'IndexCurve index="{INDICES[name].name}"': rates for name in request["market"]["curves"]},
        "CreditCurves": {f'CreditCurve name="{COUNTERPARTY}"': credit},
        "ComputeGamma": False,
        "UseSpreadedTermStructures": True,
    }


def _engines(model: str, swap: str, cross_currency_swap: str) -> str:
    products: Tree = {
        f'Product type="{product}"': {"Model": model, "ModelParameters": "", "Engine": engine, "EngineParameters": ""}
        for product, engine in (("Swap", swap), ("CrossCurrencySwap", cross_currency_swap))
    }
    # The fallbacks let a given model stand without a swaption market.
    return render({"PricingEngines": products | {"GlobalParameters": named(AllowModelFallbacks=True)}})


def _application(request: dict[str, Any], settings: Settings, folder: Path) -> Tree:
    active = named(active="Y", baseCurrency=request["currency"])
    simulation = active | named(simulationConfigFile="simulation.xml", pricingEnginesFile="engines.xml")
    analytics = {'Analytic type="npv"': active | named(outputFileName="npv.csv")}
    if settings.mode == "aad":
        simulation |= named(
            amc="Y",
            amcCg="Full",
            amcTradeTypes="Swap",
            amcPricingEnginesFile="graph.xml",
            amcCgPricingEnginesFile="graph.xml",
            xvaCgSensitivityConfigFile="sensitivity.xml",
            xvaCgBumpSensis=False,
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
