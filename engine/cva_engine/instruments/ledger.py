"""Where products write their flows. Legs wait here, to be expanded together with all others of their style."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cva_engine.core.arrays import Floats, Ints
from cva_engine.errors import Fault, InputError
from cva_engine.instruments import fixings, legs
from cva_engine.instruments.conventions import INDICES
from cva_engine.instruments.days import serial, to_date
from cva_engine.instruments.flows import FLOW, NONE, OPTION, Book
from cva_engine.instruments.legs import Coupons, Leg, Style

MOST_PERIODS = 20_000_000
"""Bounds the memory that one request can take."""

Payoff = Callable[["Ledger", Coupons], None]
"""Writes the flows of a batch of coupons."""
Mask = NDArray[np.bool_] | slice


class Ledger:
    """All dates given to it are serial numbers."""

    def __init__(self, valuation_date: date, past_fixings: Mapping[str, Mapping[date, float]]) -> None:
        self.today = serial(valuation_date)
        self.faults: dict[tuple[int, str], str] = {}
        """By trade and field."""
        self.notes: dict[str, list[int]] = defaultdict(list)
        """The trades that each warning is about."""
        self.gaps: dict[str, tuple[set[int], set[int]]] = {}
        """By index: the days whose fixings are missing, and the trades that need them."""
        self._fixings = past_fixings
        self._legs: dict[tuple[Style, Payoff], list[Leg]] = defaultdict(list)
        self._payments: dict[str, list[tuple[int, int, int, float]]] = defaultdict(list)
        self._blocks: list[tuple[str, str | None, NDArray[np.void]]] = []
        self._options: list[NDArray[np.void]] = [np.zeros(0, OPTION)]
        self._option_count = 0

    def leg(self, style: Style, leg: Leg, payoff: Payoff) -> None:
        self._legs[style, payoff].append(leg)

    def payment(self, trade: int, currency: str, day: int, amount: float, option: int = NONE) -> None:
        """One known flow, unless it is already paid."""
        if day > self.today:
            self._payments[currency].append((trade, option, day, amount))

    def options(self, expiry: Ints | int, until: Ints | int, position: Ints | int, side: int) -> Ints:
        """Opens one option or many, and returns their rows."""
        block = np.zeros(np.size(expiry), OPTION)
        block["expiry"], block["until"] = expiry - self.today, until - self.today
        block["position"], block["side"] = position, side
        self._options.append(block)
        self._option_count += len(block)
        return np.arange(self._option_count - len(block), self._option_count)

    def known_flows(self, currency: str, trade: Ints, option: ArrayLike, pay: Ints, amount: Floats) -> None:
        """Each `pay` must be after today."""
        self._block(currency, None, trade, option, pay, amount)

    def growth_flows(
        self, coupons: Coupons, growth: fixings.Growth, chosen: Mask, option: ArrayLike, amount: Floats
    ) -> None:
        """Pays `amount` times the whole growth of each chosen coupon, which must be random."""
        currency, index = coupons.style.currency, coupons.style.index_name
        amount = amount * growth.known[chosen]
        block = self._block(currency, index, coupons.trade[chosen], option, coupons.pay[chosen], amount)
        for name, days in ("fixing", growth.fixing), ("start", growth.start), ("end", coupons.end):
            block[name] = days[chosen] - self.today

    def growth(self, coupons: Coupons) -> fixings.Growth:
        """Splits floating coupons into what is fixed and what is not, and notes the fixings that are missing."""
        index = INDICES[coupons.style.index_name or ""]
        growth, gaps = fixings.growth(index, self._fixings.get(index.name, {}), self.today, coupons.start, coupons.end)
        if (impossible := growth.known <= 0).any():
            day = to_date(growth.fixing[impossible][0])
            message = "this rate loses more than the whole notional over its period. Decimals are expected"
            raise InputError(Fault(("market", "fixings", index.name, day.isoformat()), message))
        if len(gaps.days):
            days, trades = self.gaps.setdefault(index.name, (set(), set()))
            days.update(gaps.days.tolist())
            trades.update(coupons.trade[gaps.periods].tolist())
        return growth

    def _block(
        self, currency: str, index: str | None, trade: Ints, option: ArrayLike, pay: Ints, amount: Floats
    ) -> NDArray[np.void]:
        block = np.zeros(len(trade), FLOW)
        block["trade"], block["option"], block["pay"], block["amount"] = trade, option, pay - self.today, amount
        block["until"], block["link"] = block["pay"], NONE
        if len(block):
            self._blocks.append((currency, index, block))
        return block

    def _expand(self) -> None:
        sizes = {key: legs.sizes(group) for key, group in self._legs.items()}
        if (total := sum(int(periods.sum()) for periods in sizes.values())) > MOST_PERIODS:
            message = f"the trades have about {total:,} coupon periods in all, and the limit is {MOST_PERIODS:,}"
            raise InputError(Fault(("trades",), message))
        for (style, payoff), group in self._legs.items():
            for batch in legs.batches(group, sizes[style, payoff]):
                coupons, collapsed = legs.expand(style, batch, self.today)
                payoff(self, coupons)
                for position in collapsed:
                    self.faults[position, "end"] = "`start` and `end` roll to the same business day, so nothing accrues"
        for currency, rows in self._payments.items():
            self.known_flows(currency, *map(np.array, zip(*rows, strict=True)))

    def close(self) -> Book:
        """Expands the legs and gathers all flows. Call it once."""
        self._expand()
        currencies = tuple(sorted({currency for currency, _, _ in self._blocks}))
        indices = tuple(sorted({index for _, index, _ in self._blocks if index}))
        flows = np.empty(sum(len(block) for _, _, block in self._blocks), FLOW)
        stop = len(flows)
        while self._blocks:  # each block is freed once it is copied
            currency, index, block = self._blocks.pop()
            block["currency"], block["index"] = currencies.index(currency), indices.index(index) if index else NONE
            # As bytes, because NumPy copies records field by field.
            flows[stop - len(block) : stop].view(np.uint8)[:] = block.view(np.uint8)
            stop -= len(block)
        options = np.concatenate([block.view(np.uint8) for block in self._options]).view(OPTION)
        if options["side"].any():
            self._fix_after_exercise(flows, options)
        return Book(flows, options, currencies, indices)

    def _fix_after_exercise(self, flows: NDArray[np.void], options: NDArray[np.void]) -> None:
        """An exercise decision may depend only on the state at expiry, not on a fixing shortly before it."""
        expiry = np.append(np.where(options["side"] != 0, options["expiry"], 0), 0)[flows["option"]]
        early = (flows["index"] != NONE) & (flows["fixing"] < expiry)
        if early.any():
            flows["fixing"][early] = expiry[early]
            note = "The first rate fixes before the option expires, and is simulated as fixing at expiry"
            self.notes[note] = np.unique(flows["trade"][early]).tolist()
