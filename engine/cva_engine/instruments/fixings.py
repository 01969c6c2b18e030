"""Past fixings as tables by serial number, and a record of those that were needed and absent."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.instruments.days import DAYS, serial, to_date


class Fixings:
    """Of indices and of FX pairs, by name. Today's fixing is used if it is given, and forecast otherwise."""

    def __init__(self, valuation_date: date, given: Mapping[str, Mapping[date, float]]) -> None:
        self.today = serial(valuation_date)
        self.gaps: dict[str, tuple[set[int], set[int]]] = defaultdict(lambda: (set(), set()))
        """By name: the days whose fixings are missing, and the trades that need them."""
        self._date, self._given = valuation_date, given
        self._tables: dict[str, Floats] = {}

    def has_today(self, name: str) -> bool:
        return self._date in self._given.get(name, ())

    def table(self, name: str) -> Floats:
        """NaN on a day that has no fixing."""
        if name not in self._tables:
            rates = self._given.get(name, {})
            self._tables[name] = np.full(len(DAYS), np.nan)
            self._tables[name][[*map(serial, rates)]] = [*rates.values()]
        return self._tables[name]

    def lack(self, name: str, days: Ints, trades: Ints) -> None:
        if len(days):
            self.gaps[name][0].update(days.tolist())
            self.gaps[name][1].update(trades.tolist())

    def rates(self, name: str, days: Ints, trades: Ints, stand_in: float = 0.0) -> Floats:
        """The fixing on each day, which that trade needs. One that is absent is noted, and `stand_in` is given."""
        rates = self.table(name)[days]
        absent = np.isnan(rates)
        self.lack(name, days[absent], trades[absent])
        return np.where(absent, stand_in, rates)

    def pair(self, base: str, quote: str) -> str:
        """The name under which the two currencies' rates are given, which may be in either order."""
        if base + quote in self._given and quote + base in self._given:
            message = f"this pair is also given as {base + quote}: keep one"
            raise InputError(Fault(("market", "fixings", quote + base), message))
        return quote + base if quote + base in self._given else base + quote

    def fx_rates(self, base: str, quote: str, days: Ints, trades: Ints) -> Floats:
        """Units of `quote` for one of `base`."""
        pair = self.pair(base, quote)
        rates = self.rates(pair, days, trades, stand_in=1.0)
        refuse(pair, days[(rates < 1e-9) | (rates > 1e9)], "an FX rate must be from 1e-9 to 1e9")
        return rates if pair == base + quote else 1 / rates


def refuse(name: str, days: Ints, message: str) -> None:
    """Raises InputError at the first of these fixings, if there is one."""
    if len(days):
        raise InputError(Fault(("market", "fixings", name, to_date(days[0]).isoformat()), message))
