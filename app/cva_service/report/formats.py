"""Figures and labels as people read them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

Estimate = Mapping[str, Any]


@dataclass(frozen=True)
class Figure:
    """A number ready to print. `noise`: its interval holds zero. `share`: its size among its peers, −1 to 1."""

    value: str
    interval: str = ""
    noise: bool = False
    share: float = 0.0


@dataclass(frozen=True)
class Link:
    text: str
    path: str


def is_noise(estimate: Estimate) -> bool:
    """Whether the estimate cannot be told from zero."""
    return bool(abs(estimate["value"]) <= estimate["half_width"])


def decimals_for(values: Iterable[float], digits: int = 5) -> int:
    """Decimal places that give the largest value `digits` significant digits."""
    largest = max(map(abs, values), default=0.0)
    return min(max(digits - 1 - math.floor(math.log10(largest)), 0), 10) if largest else 0


def number(value: float, decimals: int | None = None) -> str:
    """With thousands separators, and no sign on a zero."""
    return f"{value:z,.{decimals_for([value]) if decimals is None else decimals}f}"


def figures(estimates: Iterable[Estimate], scale: float = 1.0) -> list[Figure]:
    """Estimates to one number of decimals, so that they line up. A half-width is rounded up, never to nothing."""
    estimates = list(estimates)
    decimals = decimals_for(estimate["value"] * scale for estimate in estimates)
    if widest := max((estimate["half_width"] * scale for estimate in estimates), default=0.0):
        # Digits far inside the interval are noise. A column keeps one more, for its narrower intervals.
        decimals = min(decimals, decimals_for([widest], digits=2 if len(estimates) == 1 else 3))
    step = 10.0**-decimals
    largest = max((abs(estimate["value"]) for estimate in estimates), default=0.0) or 1.0
    return [
        Figure(
            number(estimate["value"] * scale, decimals),
            "± " + number(math.ceil(round(estimate["half_width"] * scale / step, 6)) * step, decimals),
            is_noise(estimate),
            estimate["value"] / largest,
        )
        for estimate in estimates
    ]


def figure(estimate: Estimate, scale: float = 1.0) -> Figure:
    """One estimate by itself."""
    return figures([estimate], scale)[0]


def amounts(values: Iterable[float]) -> list[Figure]:
    """Numbers that have no interval, to one number of decimals."""
    values = list(values)
    decimals = decimals_for(values, 3)
    return [Figure(number(value, decimals)) for value in values]


def printable(text: str) -> str:
    """The text with control and direction codes spelt out, so that it cannot drive a terminal or break XML."""
    return "".join(char if char.isprintable() or char == "\xa0" else ascii(char)[1:-1] for char in text)
