"""The fold of netting sets' figures, on made-up replicates whose truth is known."""

import numpy as np
import pytest

from cva_engine.analytics.figures import Figures
from cva_engine.analytics.totals import Totals, set_figures
from tests.engine.market_cases import calibrated, request

MARKET = calibrated(request()).market


def own(name, replicates, labels=((),), key=("cva",)):
    figures = Figures(0.9)
    figures.put(key, replicates, labels)
    return set_figures(figures, name, MARKET, 1)


def folded(sets, order):
    totals = Totals(0.9)
    for position in order:
        totals.add(int(position), sets[position])
    return totals


def test_the_order_of_arrival_changes_no_bit():
    draw, sets = np.random.default_rng(1), []
    for _ in range(200):
        labels = [(f"factor {i}",) for i in draw.permutation(9)[:5]]
        values = draw.normal(size=(32, 5)) * 10.0 ** draw.integers(-6, 12)
        sets.append(own(f"name {draw.integers(3)}", values, labels, ("rows",)))
    first, *others = (folded(sets, draw.permutation(200)) for _ in range(4))
    for other in others:
        pairs = zip(
            [("", first.book()), *first.counterparties()], [("", other.book()), *other.counterparties()], strict=True
        )
        for (name, one), (same, two) in pairs:
            assert (name, one.tables["rows",].labels) == (same, two.tables["rows",].labels)
            assert (one.tables["rows",].replicates == two.tables["rows",].replicates).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_cover_when_sets_share_numbers_and_differ_in_replicates(sign):
    """Errors added in quadrature would cover 82% of the time for one sign, and over 99% for the other."""
    draw, covered = np.random.default_rng(2), 0
    for _ in range(600):
        shared = draw.normal(size=128)
        sets = [own("A", 1 + shared[:64]), own("A", 2 + sign * shared), own("B", 3 + 0.3 * draw.normal(size=32))]
        found = folded(sets, range(3)).book().one("cva")
        covered += abs(found.value - 6) <= found.half_width
    assert covered / 600 == pytest.approx(0.9, abs=0.035)
