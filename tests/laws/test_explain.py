"""Whichever input moves, explain predicts the change, or predicts nothing and names the input, or refuses."""

import copy
from random import Random

import pytest

from cva_engine.errors import InputError
from tests.laws.random_requests import draw
from tests.laws.rewritings import quoted
from tests.service.pricing.analyses import run

_KEYED = ("curves", "credit", "fixings", "rates", "fx", "correlations")
"""Their keys are names, and not fields of the schema."""


def numbers(node, path=(), field=()):
    """The path to every number, with the field of the schema that holds it."""
    if isinstance(node, float):
        yield field, path
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            named = isinstance(key, int) or (path and path[-1] in _KEYED) or "fixings" in path
            yield from numbers(child, (*path, key), field if named else (*field, key))


def nudged(request, paths):
    out, random = copy.deepcopy(request), Random(1)
    for *keys, last in paths:
        node = out
        for key in keys:
            node = node[key]
        small = {"mean_reversion": 0.01, "recovery": 0.02, "correlation": 0.03}.get(last)
        small = small or {"correlations": -0.1 * node[last], "fixings": 1e-3}.get(keys[1], 0.05 * node[last])
        node[last] += small * random.uniform(0.5, 1)
    return out


def moves(request):
    """For each field of the market and model that holds numbers, the request with all of them moved a little."""
    fields = {}
    for field, path in numbers({key: request[key] for key in ("market", "model")}):
        fields.setdefault(field, []).append(path)
    return {"/".join(field): nudged(request, paths) for field, paths in fields.items()}


def restated(request):
    """Changes of an input's form or convention, which no number describes."""

    def with_euros(**fields):
        out = copy.deepcopy(request)
        out["model"]["rates"]["EUR"] = {
            k: v for k, v in (out["model"]["rates"]["EUR"] | fields).items() if v is not None
        }
        return out

    def with_curve(**fields):
        out = copy.deepcopy(request)
        out["market"]["curves"]["ESTR"] |= fields
        return out

    intensity = {request["counterparty"]: {"volatility": 0.5, "mean_reversion": 0.1, "correlation": 0.6}}
    return {
        "fit": with_euros(fit="constant"),
        "index": with_euros(index="EURIBOR6M"),
        "mean_reversion": with_euros(mean_reversion=None),
        "volatility": with_euros(swaptions=None, fit=None, volatility=0.012),
        "fixed_day_count": with_curve(fixed_day_count="ACT/365F"),
        "fixed_frequency": with_curve(fixed_frequency="6M"),
        "intensity": request | {"model": request["model"] | {"credit": intensity}},
        "correlations": request | {"model": request["model"] | {"correlations": {}}},
    }


def small(request):
    return {key: value for key, value in request.items() if key != "exposure"} | {"simulation": {"paths": 8192}}


GIVEN, QUOTED = small(draw(12) | {"collateral": None}), small(quoted(draw(0)))
CASES = {f"given {name}": (GIVEN, other) for name, other in moves(GIVEN).items()}
CASES |= {f"quoted {name}": (QUOTED, other) for name, other in moves(QUOTED).items()}
CASES |= {f"restated {name}": (QUOTED, other) for name, other in restated(QUOTED).items()}


@pytest.mark.parametrize("name", CASES)
def test_a_move_is_predicted_or_named(name):
    request, other = CASES[name]
    try:
        result = run("explain", request, market=other["market"], model=other["model"])
    except InputError:
        assert name.startswith("restated"), "two markets that differ only in a number can be compared"
        return
    full, left = result.full_revaluation, result.unexplained
    assert full.value != 0, "this move tests nothing"
    named = " ".join(warning for warning in result.warnings if "unexplained" in warning).replace("_", " ")
    if named:
        word = "intensity" if "model/credit" in name else name.split()[1].split("/")[-1].replace("_", " ")
        assert word in named
        assert result.second_order.value == 0
    else:
        size = sum(abs(row.value) for row in result.breakdown)
        assert abs(left.value) <= 4.5 * left.std_error + 0.01 * size <= 0.5 * size
