import numpy as np
import pytest

from cva_engine.exposure import valued


@pytest.mark.parametrize("sparse_from", [0, 10**9], ids=["sparse", "dense"])
def test_the_chain_rule_through_a_table_is_the_sum_over_the_items(monkeypatch, sparse_from):
    """Some items share both a span and a time, and some spans and times have none."""
    monkeypatch.setattr(valued, "_SPARSE_FROM", sparse_from)
    draw, wanted = np.random.default_rng(1), np.zeros((6, 4))
    items = valued.ItemAdjoints(2 * draw.integers(4, size=30), draw.integers(5, size=30), draw.normal(size=(30, 3)))
    table = draw.normal(size=(9, 3, 4))
    for span, time, adjoint in zip(*items, strict=True):
        wanted[time] += adjoint @ table[span]
    assert items.through(table, 6) == pytest.approx(wanted, abs=1e-12)
