"""Made-up EUR netting sets of any size. `python -m benchmarks.books TRADES [SEED]` prints one as a request."""

import json
import random
import sys
from pathlib import Path
from typing import Any

import QuantLib as ql

TEMPLATE = Path(__file__).resolve().parent.parent / "tests" / "reference" / "euribor-20y-seasoned.request.json"


def book(size: int, seed: int = 1) -> dict[str, Any]:
    """A request with seasoned and forward ESTR and EURIBOR6M swaps, every one with its own dates."""
    request: dict[str, Any] = json.loads(TEMPLATE.read_text())
    draw, target, today = random.Random(seed), ql.TARGET(), ql.DateParser.parseISO(request["valuation_date"])
    trades: list[dict[str, Any]] = []
    while len(trades) < size:
        start = target.adjust(today + draw.randint(-1500, 120))
        end = start + ql.Period(draw.choice([2, 3, 5, 5, 7, 10, 10, 15, 20, 30]), ql.Years)
        if end > today + 30 and start.dayOfMonth() < 29:
            trades.append(
                {
                    "type": "swap",
                    "id": f"SWAP-{len(trades) + 1}",
                    "index": draw.choice(["ESTR", "EURIBOR6M"]),
                    "direction": draw.choice(["pay_fixed", "receive_fixed"]),
                    "notional": draw.choice([1, 2, 5, 10, 25]) * 1e6,
                    "fixed_rate": round(draw.uniform(0.018, 0.034), 5),
                    "start": start.ISO(),
                    "end": end.ISO(),
                    "payment_lag": 0,
                }
            )
    past = [day for day in (today - age for age in range(400, 0, -1)) if target.isBusinessDay(day)]
    request["trades"] = trades
    request["market"]["fixings"] = {
        index: {day.ISO(): round(level + (today - day) * 5e-6, 6) for day in past}
        for index, level in (("ESTR", 0.0366), ("EURIBOR6M", 0.0368))
    }
    request["model"]["rates"]["EUR"]["mean_reversion"] = 0.03
    return request


if __name__ == "__main__":
    print(json.dumps(book(*map(int, sys.argv[1:])), indent=1))
