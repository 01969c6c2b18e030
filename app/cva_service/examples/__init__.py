"""Requests that show the product. Their market data is illustrative."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

_DESCRIPTIONS = {
    "quotes": ("One swap", "A 10-year ESTR receiver of EUR 100m, on OIS and CDS quotes."),
    "bilateral": ("CVA and DVA", "Two swaps, our own default risk, and a Gaussian copula between the two names."),
    "multi-currency": (
        "Two currencies under a CSA",
        "A swap, a cross-currency swap, a swaption and an FX option, with a threshold and a margin period.",
    ),
    "wrong-way": ("Wrong-way risk", "A payer swap with a counterparty whose default is likelier when rates are high."),
    "swaption-calibration": ("Vega by swaption", "Hull-White fitted to five co-terminal swaptions."),
    "corporate": (
        "A corporate",
        "25 trades in EUR and USD, most of them seasoned and some of them options, on models fitted to swaptions.",
    ),
}


@dataclass(frozen=True)
class Example:
    """A CVA request that runs as it stands."""

    title: str
    description: str
    request: dict[str, Any]


def catalogue() -> dict[str, Example]:
    """By name, the simplest first."""
    return {
        name: Example(title, description, json.loads((files(__name__) / f"{name}.json").read_bytes()))
        for name, (title, description) in _DESCRIPTIONS.items()
    }


def sample_book() -> dict[str, bytes]:
    """By file name: a request with no counterparty, and the tables that make it a batch."""
    names = ("request.json", "trades.csv", "csa.csv", "rates.csv", "cds.csv")
    return {name: (files(__name__) / "book" / name).read_bytes() for name in names}


def sample_files() -> dict[str, bytes]:
    """By file name: a request, and the trades, quotes and fixings that complete it."""
    names = ("request.json", "trades.csv", "quotes.csv", "fixings.csv")
    return {name: (files(__name__) / "files" / name).read_bytes() for name in names}
