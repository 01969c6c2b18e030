"""A quick form of `benchmarks.ore_agreement`."""

from importlib.util import find_spec

import pytest

from benchmarks import ore
from benchmarks.ore.cases import cases
from benchmarks.ore_agreement import peer
from cva_service.local import price

needs_ore = pytest.mark.skipif(find_spec("ORE") is None, reason="needs the `peer` extra")


@needs_ore
@pytest.mark.parametrize("name", ["swap and cross-currency swap", "the same, threshold 300,000"])
def test_cva_agrees_with_ores_classic_engine(name):
    request = cases()[name]
    ours, theirs = price(request), peer(request, paths=512, seed=1)
    assert ours["npv"] == pytest.approx(theirs.npv, abs=0.01)
    assert ours["cva"]["value"] == pytest.approx(theirs.fixed_threshold, rel=0.02)


def test_what_is_not_translated_is_refused():
    request = cases()["swap"]
    request["trades"][0]["spread"] = 0.01
    with pytest.raises(ValueError, match="spread"):
        ore.run(request)
