import copy
import random
import re

import pytest

from cva_service.examples import catalogue
from cva_service.jobs.intake import validate
from cva_service.problems import Refusal

REQUEST = catalogue()["multi-currency"].request
JARGON = re.compile(r"Input|Field|Extra inputs|instance of|dictionary|discriminator|tag\b|validation|String|pattern|\{")


def faults(request):
    try:
        validate("cva", request)
    except Refusal as refusal:
        return {fault["pointer"]: fault["detail"] for fault in refusal.errors}
    return {}


def with_trade(**fields):
    return REQUEST | {"trades": [REQUEST["trades"][0] | fields]}


@pytest.mark.parametrize(
    ("request_", "pointer", "expected"),
    [
        (with_trade(notinal_steps={}), "/trades/0/notinal_steps", "Did you mean `notional_steps`?"),
        (with_trade(type="swpation"), "/trades/0/type", "Did you mean swaption?"),
        (with_trade(index="3M Euribor"), "/trades/0/index", "Did you mean EURIBOR3M?"),
        (with_trade(index="EUR006M Index"), "/trades/0/index", "Did you mean EURIBOR6M?"),
        (with_trade(direction="pay"), "/trades/0/direction", "Did you mean pay_fixed?"),
        (with_trade(notional="5"), "/trades/0/notional", "a number is expected, not the text '5'"),
        (with_trade(notional=0), "/trades/0/notional", "it must be above 0"),
        (REQUEST | {"collateral": {"treshold": 1}}, "/collateral/treshold", "Did you mean `threshold`?"),
        (REQUEST | {"hedge": True}, "/hedge", "Did you mean `hedges`?"),
        (REQUEST | {"currency": "eur"}, "/currency", "in capitals, such as EUR"),
    ],
)
def test_a_slip_is_met_with_its_remedy(request_, pointer, expected):
    assert expected in faults(request_)[pointer]


def test_no_damage_to_a_request_brings_out_the_validators_own_words():
    rng, seen = random.Random(1), set()
    for _ in range(600):
        node = request = copy.deepcopy(REQUEST)
        while True:
            parent, part = node, rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not isinstance(node := parent[part], dict | list) or not node or rng.random() < 0.25:
                break
        parent[part] = rng.choice([None, "", "x" * 300, -1, 1e99, 1.5, True, [], {}, [1], {"a": 1}, float("nan")])
        seen |= set(faults(request).values())
    assert len(seen) > 20 and [detail for detail in seen if JARGON.search(detail)] == []


def test_exposure_is_a_switch_too():
    asked = [validate("cva", REQUEST | {"exposure": value}).exposure for value in (True, {}, False)]
    assert asked[0] == asked[1] and asked[0].quantile == 0.95 and asked[2] is None
