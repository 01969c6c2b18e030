"""How FX pairs link currencies, and how their drivers are correlated."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from cva_engine.errors import Fault, InputError

Route = dict[str, int]
"""Pairs, and the signs with which their log spots sum to a log price."""


def routes_to(currency: str, pairs: Iterable[str]) -> dict[str, Route]:
    """The route of every currency that the pairs link to this one."""
    routes: dict[str, Route] = {currency: {}}
    waiting = list(pairs)
    while pair := next((pair for pair in waiting if pair[:3] in routes or pair[3:] in routes), None):
        waiting.remove(pair)
        base, quote = pair[:3], pair[3:]
        if base in routes:
            routes.setdefault(quote, routes[base] | {pair: -1})
        else:
            routes[base] = routes[quote] | {pair: 1}
    return routes


def check_tree(pairs: Iterable[str]) -> None:
    kept: list[str] = []
    faults = []
    for pair in pairs:
        if route := routes_to(pair[3:], kept).get(pair[:3]):
            message = f"{pair} already follows from {' and '.join(route)}: give each rate one way only"
            faults.append(Fault(("market", "fx", pair), message))
        else:
            kept.append(pair)
    if faults:
        raise InputError(*faults)


def as_listed(pair: str, pairs: Collection[str]) -> tuple[str, int] | None:
    """The pair as `pairs` spells it, with -1 if that is the other way round."""
    inverse = pair[3:] + pair[:3]
    return (pair, 1) if pair in pairs else (inverse, -1) if inverse in pairs else None


def correlations(
    given: Mapping[str, float], currencies: Collection[str], pairs: Collection[str]
) -> tuple[dict[frozenset[str], float], list[str]]:
    """Correlations by the pair of drivers, and a warning for each that names a driver that the model lacks."""
    found: dict[frozenset[str], float] = {}
    faults, warnings = [], []
    for key, value in given.items():
        names = key.split(":")
        drivers = [(name, 1) if name in currencies else as_listed(name, pairs) for name in names]
        if drivers[0] is None or drivers[1] is None:
            absent = names[drivers.index(None)]
            place = "model.rates" if len(absent) == 3 else "market.fx"
            warnings.append(f"The correlation {key} has no effect: {absent} is not in {place}.")
            continue
        both = frozenset((drivers[0][0], drivers[1][0]))
        if len(both) == 1 or both in found:
            cause = "it needs two different drivers" if len(both) == 1 else "this correlation is given twice: keep one"
            faults.append(Fault(("model", "correlations", key), cause))
        else:
            found[both] = value * drivers[0][1] * drivers[1][1]
    if found:
        order = sorted(frozenset().union(*found))
        matrix = [[found.get(frozenset((row, column)), float(row == column)) for column in order] for row in order]
        if (smallest := np.linalg.eigvalsh(matrix)[0]) < 1e-10:
            message = (
                f"the matrix is not positive definite (its smallest eigenvalue is {smallest:.3g}): "
                "move the correlations towards zero, and note that those left out count as zero"
            )
            faults.append(Fault(("model", "correlations"), message))
    if faults:
        raise InputError(*faults)
    return found, warnings
