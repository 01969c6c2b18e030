"""Made-up results of every kind and of any size, checked against their schemas."""

import random
from itertools import product

from cva_service.schemas.analyses import ExplainResult, ScenariosResult, WhatIfResult
from cva_service.schemas.result import CvaResult

RUN = {"paths": 131072, "seed": 7, "confidence": 0.98, "device": "cpu", "seconds": 0.25, "version": "0.1.0"}


def estimate(value, half_width):
    return {"value": value, "std_error": half_width / 2.45, "half_width": half_width}


def row(measure, factor, factor2, value, half_width, of="cva", basis="market"):
    labels = {"of": of, "basis": basis, "measure": measure, "factor": factor, "factor2": factor2}
    return labels | estimate(value, half_width)


def bare(sensitivities):
    result = {"currency": "EUR", "npv": 1.0, "cva": estimate(-601776.4, 177.2), "dva": None, "warnings": [], "run": RUN}
    return result | {"sensitivities": sensitivities}


def every_kind(name="ACME", names=1, curves=1, pillars=4, trades=3, figures=("cva",)):
    """`name` is used wherever a user's text can reach a result."""
    generator = random.Random(1)

    def some(size):
        return estimate(generator.gauss(0, size), size * generator.uniform(0.05, 0.2))

    def factors(prefixes, count):
        tenors = [f"{6 * (step + 1)}M" for step in range(count)] + ["parallel"]
        return [f"{prefix}/{tenor}" for prefix in prefixes for tenor in tenors]

    credit = factors([f"credit/{name}{index or ''}" for index in range(names)], min(pillars, 7))
    rates = factors([f"rate/CURVE{index}" for index in range(curves)], pillars)
    pairs = {
        "credit_delta": product(credit, [None]),
        "rate_delta": product(rates, [None]),
        "vega": [("volatility/EUR", None)],
        "cross_gamma": product(credit, [*rates, "volatility/EUR"]),
        "credit_gamma": product(credit, credit),
        "rate_gamma": product(rates, rates),
    }
    sensitivities = [
        row(measure, factor, factor2, 0, 0, of, basis) | some(5 if factor2 else 900)
        for measure, factor_pairs in pairs.items()
        for (factor, factor2), of, basis in product(factor_pairs, figures, ("model", "market"))
    ]
    common = {"currency": "EUR", "cva": some(6e5), "warnings": [name, "A second warning."], "run": RUN}
    hedge = {"factor": credit[0], "instrument": "cds", "currency": "EUR", "notional": some(1e7)}
    swaption = {"factor": "volatility/EUR/1Yx9Y", "quoted": 0.0084, "fitted": 0.0085, "error": 0.0001}
    cva = {
        "npv": -29283.79,
        "dva": some(1e5),
        "total": some(5e5),
        "cva_split": {"unilateral": some(6e5), "dva_of_cva": some(1e4)},
        "sensitivities": sensitivities,
        "exposure": [
            {"date": f"{year}-03-21", "ee": some(1e6), "ene": some(1e6), "pfe": some(4e6)} for year in range(2023, 2033)
        ],
        "allocation": [some(1e4) | {"trade": f"{name}{index or ''}"} for index in range(trades)],
        "hedges": {
            "instruments": [hedge | {"change_per_10bp": some(1e5)}, hedge | {"factor": rates[0], "instrument": "swap"}],
            "jump_to_default": {"unhedged": some(1e6), "hedged": some(1e6)},
        },
        "calibration": [
            {"currency": "EUR", "mean_reversion": 0.03, "volatilities": {"value": 0.009}, "swaptions": [swaption]}
        ],
    }

    def change():
        steps = ("full_revaluation", "first_order", "second_order", "unexplained", "time_decay")
        part = some(1e4) | {"measure": "cross_gamma", "curve": f"credit/{name}", "curve2": "rate/CURVE0"}
        return {step: some(1e4) for step in steps} | {"breakdown": [part]}

    what_if = {
        "cva_after": some(6e5),
        "incremental_cva": some(1e4),
        "incremental_dva": None,
        "incremental_npv": 12.5,
        "running_spread": some(1e-4) | {"annuity": 9.4e8, "on": "added"},
        "sensitivities": sensitivities,
    }
    kinds = {
        "cva": (CvaResult, cva),
        "explain": (ExplainResult, change()),
        "scenarios": (ScenariosResult, {"scenarios": [change() | {"name": label} for label in (name, "Crash")]}),
        "what_if": (WhatIfResult, what_if),
    }
    return {kind: model(**common, **fields).model_dump(mode="json") for kind, (model, fields) in kinds.items()}
