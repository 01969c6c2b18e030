"""Which default model a request gets, and the fault for each combination that has none."""

import json
from pathlib import Path

import numpy as np
import pytest

from cva_engine.analytics import default_models as defaults
from cva_engine.errors import InputError
from cva_engine.models.credit.gaussian_copula import Gaussian
from cva_engine.models.credit.independent import Independent
from cva_engine.models.credit.intensity import Intensity
from cva_service.pricing.mapping import engine_request
from cva_service.schemas.request import CvaRequest
from tests.engine.default_markets import MATRIX, case

BASE = json.loads((Path(__file__).parents[2] / "reference/ois-10y.request.json").read_text())
DYNAMICS = {"volatility": 0.5, "mean_reversion": 0.1, "correlation": 0.3}
GUARANTORS = ["G1", "G2", "G3", "G4", "G5"]


def request(censoring=None, stochastic=(), **fields):
    curve = {"recovery": 0.4, "zero_intensities": [{"pillar": "5Y", "rate": 0.02}]}
    market = BASE["market"] | {"credit": dict.fromkeys(["C", "O", *GUARANTORS], curve)}
    model = BASE["model"] | {"credit": dict.fromkeys(stochastic, DYNAMICS)}
    common = {"counterparty": "C", "market": market, "model": model, "simulation": {"censoring": censoring}}
    return engine_request(CvaRequest.model_validate(BASE | common | fields))


def gaussian(correlation):
    return {"type": "gaussian", "correlation": correlation}


def shocks(*given):
    return {"type": "marshall_olkin", "shocks": [{"names": names, "intensity": rate} for names, rate in given]}


MATRIX_AT, CENSORING_AT = ("copula", "correlation"), ("simulation", "censoring")
INDEFINITE = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]


@pytest.mark.parametrize(
    ("fields", "location", "advice"),
    [
        ({"counterparty": "X"}, ("counterparty",), "add it to `market.credit`"),
        ({"own": "C"}, ("own",), "repeated"),
        ({"guarantors": ["G1", "G1"]}, ("guarantors", 1), "repeated"),
        ({"own": "O", "guarantors": GUARANTORS}, ("guarantors",), "the most is 6"),
        ({"copula": gaussian(0.5)}, ("copula",), "give `own` or `guarantors`"),
        ({"own": "O", "copula": gaussian(np.eye(3).tolist())}, MATRIX_AT, "2 × 2 matrix in the order 'C', 'O'"),
        ({"own": "O", "copula": gaussian([[1, 0.5], [0.5]])}, MATRIX_AT, "2 × 2"),
        ({"own": "O", "copula": gaussian([[1, 0.5], [0.4, 1]])}, (*MATRIX_AT, 1, 0), "symmetric"),
        ({"own": "O", "copula": gaussian([[1, 0.5], [0.5, 0.9]])}, (*MATRIX_AT, 1, 1), "diagonal must be 1"),
        ({"own": "O", "copula": gaussian(1)}, MATRIX_AT, "marshall_olkin"),
        ({"guarantors": GUARANTORS[:2], "copula": gaussian(-0.6)}, MATRIX_AT, "between -0.5 and 1"),
        ({"guarantors": GUARANTORS[:2], "copula": gaussian(INDEFINITE)}, MATRIX_AT, "not positive definite"),
        (
            {"guarantors": GUARANTORS[:4], "copula": gaussian(0.3), "censoring": "integrated"},
            CENSORING_AT,
            "decomposed",
        ),
        ({"own": "O", "copula": shocks((["C", "O"], 0.001)), "censoring": "full_copula"}, CENSORING_AT, "integrated"),
        ({"own": "O", "copula": shocks((["C", "G1"], 0.001))}, ("copula", "shocks", 0, "names", 1), "use 'C', 'O'"),
        ({"own": "O", "copula": shocks((["C", "C"], 0.001))}, ("copula", "shocks", 0, "names", 1), "repeated"),
        ({"own": "O", "copula": gaussian(0.3), "stochastic": ["C"]}, ("model", "credit", "C"), "independent names"),
        ({"own": "O", "stochastic": ["O"]}, ("model", "credit", "O"), "only the counterparty"),
        ({"stochastic": ["c"]}, ("model", "credit", "c"), "not a key"),
    ],
)
def test_a_fault_names_the_field_and_says_what_to_use(fields, location, advice):
    with pytest.raises(InputError) as raised:
        defaults.names(request(**fields))
    (fault,) = raised.value.faults
    assert fault.location == location
    assert advice in fault.message


def test_all_faults_come_at_once():
    with pytest.raises(InputError) as raised:
        defaults.names(request(own="X", guarantors=["C"], copula=gaussian([[1.0]]), stochastic=["C"]))
    assert [fault.location[0] for fault in raised.value.faults] == ["own", "guarantors", "copula", "model"]


def test_shocks_may_use_up_a_hazard_but_not_exceed_it():
    market = case(3).market

    def model(rate):
        copula = shocks((["C", "O"], 0.015), (["O", "G1"], rate))
        return defaults.default_model(request(own="O", guarantors=["G1"], copula=copula), market)

    assert model(0.005).intensity("O") == pytest.approx(0.02)
    with pytest.raises(InputError, match=r"'O' add up to 0\.021 .* 0\.02 before credit/O/2Y"):
        model(0.006)


def test_correlations_follow_the_order_of_the_matrix():
    found = defaults.correlations(request(own="O", guarantors=["G1"], copula=gaussian(MATRIX[:3, :3].tolist())))
    expected = [("correlation/C:O", 0.5), ("correlation/C:G1", 0.4), ("correlation/O:G1", 0.3)]
    assert [(factor.name, value) for factor, value in found] == expected


@pytest.mark.parametrize(
    ("censoring", "kind"),
    [(None, Independent), ("integrated", Independent), ("full_copula", Gaussian), ("decomposed", Gaussian)],
)
def test_independent_names_are_sampled_only_on_request(censoring, kind):
    assert type(defaults.default_model(request(censoring, own="O", guarantors=GUARANTORS[:4]), case(6).market)) is kind


def test_a_shared_model_may_hold_the_intensities_of_other_counterparties():
    assert defaults.intensity(request(stochastic=["G1"])) is None
    both = request(stochastic=["C", "G1"])
    assert defaults.intensity(both) == Intensity("C", **DYNAMICS)
