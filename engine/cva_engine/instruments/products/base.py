"""What products share. Wherever a field is None, the market's convention applies."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date
from typing import Literal

from cva_engine.instruments.conventions import MONTHS, Adjustment, Frequency, Stub
from cva_engine.instruments.days import serial
from cva_engine.instruments.ledger import Ledger
from cva_engine.instruments.schedules import Rules

Direction = Literal["pay_fixed", "receive_fixed"]
Position = Literal["long", "short"]
SIGN = {"pay_fixed": 1, "receive_fixed": -1, "long": 1, "short": -1, "receive": 1, "pay": -1}


@dataclass(frozen=True, kw_only=True)
class Product(ABC):
    """A trade. `id` names it in errors, warnings and allocations."""

    id: str | None = None

    @abstractmethod
    def book(self, ledger: Ledger, trade: int) -> None:
        """Writes its flows to the ledger. `trade` is its position in the netting set."""


@dataclass(frozen=True, kw_only=True)
class Scheduled(Product):
    """A trade that accrues from `start` to `end`, both before adjustment."""

    start: date
    end: date
    calendar: str | None = None
    adjustment: Adjustment = "modified_following"
    stub: Stub = "short_first"
    end_of_month: bool = False
    payment_lag: int | None = None

    def rules(self, default_calendar: str) -> Rules:
        return Rules(self.calendar or default_calendar, self.adjustment, self.stub, self.end_of_month)

    def timing(self, frequency: Frequency, default_lag: int) -> tuple[int, int, int, int]:
        """A leg's `start`, `end`, `months` and `payment_lag`."""
        lag = default_lag if self.payment_lag is None else self.payment_lag
        return serial(self.start), serial(self.end), MONTHS[frequency], lag
