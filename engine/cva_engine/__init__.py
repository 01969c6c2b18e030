"""CVA and its Greeks: `price`, `explain`, `scenarios` and `what_if`, and the types that they take and return.

Each name loads when it is first used, so importing the package loads no JAX. docs/tutorial.md starts from one swap.
"""
# ruff: noqa: F403

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cva_engine.analytics.front_door import *
    from cva_engine.analytics.requests import *
    from cva_engine.analytics.results import *
    from cva_engine.errors import *
    from cva_engine.instruments.products import *
    from cva_engine.market.quotes import *

_FUNCTIONS = ("price", "explain", "scenarios", "what_if")
_TYPES = ("errors", "market.quotes", "instruments.products", "analytics.requests", "analytics.results")


def _types() -> dict[str, type]:
    members = (member for module in _TYPES for member in vars(import_module(f"{__name__}.{module}")).values())
    return {x.__name__: x for x in members if isinstance(x, type) and x.__module__.startswith(__name__)}


def __getattr__(name: str) -> object:
    if name in _FUNCTIONS:
        return getattr(import_module(f"{__name__}.analytics.front_door"), name)
    if name[:1].isupper() and name in (types := _types()):
        return globals().setdefault(name, types[name])
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_FUNCTIONS, *_types()]
