"""The conventions of indices and currencies, read from `conventions.toml`. Needs only the standard library."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from typing import Literal

DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30E/360", "ACT/ACT"]
"""`30/360` is the bond basis and `ACT/ACT` is ISDA's."""
Frequency = Literal["1M", "3M", "6M", "12M", "1Y", "once"]
Adjustment = Literal["modified_following", "following", "preceding", "modified_preceding", "unadjusted"]
Stub = Literal["short_first", "long_first", "short_last", "long_last"]

MONTHS: Mapping[Frequency, int] = {"1M": 1, "3M": 3, "6M": 6, "12M": 12, "1Y": 12, "once": 12_000}
"""The length of a period. `once` is longer than any trade, which leaves a single stub."""


@dataclass(frozen=True)
class Index:
    """A floating rate, and the standard swap against it. Lags are in business days of `calendar`."""

    name: str
    currency: str
    overnight: bool
    """Whether it compounds daily over a period. Otherwise it is a term rate, fixed in advance."""
    calendar: str
    day_count: DayCount
    spot_lag: int
    fixing_lag: int
    payment_lag: int
    frequency: Frequency
    """Of the floating leg. For a term rate it is also the rate's tenor."""
    fixed_frequency: Frequency
    fixed_day_count: DayCount


@dataclass(frozen=True)
class CurrencyConvention:
    overnight_index: str
    calendar: str
    """Where payments in the currency settle."""
    fx_spot_lag: int
    """In business days. A pair settles on the longer of its two currencies' lags."""


_DATA = tomllib.loads(files(__package__).joinpath("conventions.toml").read_text(encoding="utf-8"))

CALENDARS: Mapping[str, str] = _DATA["calendars"]
INDICES: Mapping[str, Index] = {name: Index(name, **row) for name, row in _DATA["indices"].items()}
CURRENCIES: Mapping[str, CurrencyConvention] = {
    code: CurrencyConvention(**row) for code, row in _DATA["currencies"].items()
}


def joint_calendar(*names: str) -> str:
    """The one spelling of the calendar that is closed when any of these is, such as `LONDON+TARGET`."""
    return "+".join(sorted({part for name in names for part in name.split("+")}))


def settlement_calendar(*currencies: str) -> str:
    """The days on which all these currencies settle. One without conventions settles on every weekday."""
    return joint_calendar(*(CURRENCIES[code].calendar if code in CURRENCIES else "WEEKENDS" for code in currencies))


def fx_spot_lag(*currencies: str) -> int:
    return max(CURRENCIES[code].fx_spot_lag if code in CURRENCIES else 2 for code in currencies)
