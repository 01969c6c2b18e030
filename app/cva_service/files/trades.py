"""Trades from a table: one a row, with the fields of the JSON as columns."""

import re
from typing import Any, get_args

from cva_engine.errors import Location
from cva_service.files import status
from cva_service.files.draft import Draft
from cva_service.files.fields import Field, FieldReader, fields_of
from cva_service.files.headings import Layout
from cva_service.files.netting_sets import PARTY_HEADINGS, NettingSets
from cva_service.files.source import Cell, Unreadable, quoted
from cva_service.files.table import Table
from cva_service.files.values import Values
from cva_service.files.words import choose, key
from cva_service.schemas.trades import Trade

_PRODUCTS = {
    get_args(model.model_fields["type"].annotation)[0]: fields_of(model) for model in get_args(get_args(Trade)[0])
}
_VARIETIES = {
    "ndf": ("fx_forward", ("settlement_currency",)),
    "bermudan_swaption": ("swaption", ("exercise_dates",)),
    "resetting_swap": ("cross_currency_swap", ("pay_resets", "receive_resets")),
}
"""Types that are a product with some term. Without one of its columns, another trade would be priced."""
_TYPES = (*_PRODUCTS, *_VARIETIES)
_HEADINGS = {
    "id": "trade id, trade, deal id, deal, trade ref, reference, ref, trade number",
    "type": "product, product type, trade type, instrument, instrument type",
    "index": "floating index, float index, rate index",
    "direction": "pay/receive, pay/rec, side",
    "position": "long/short, buy/sell",
    "notional": "nominal, notional amount, principal",
    "fixed_rate": "rate, coupon, fixed",
    "strike": "strike rate",
    "spread": "margin, floating spread, float spread",
    "start": "start date, effective, effective date",
    "end": "end date, maturity, maturity date, termination, termination date",
    "expiry": "expiry date, expiration, expiration date, exercise date",
    "settlement": "settlement date, payment date, delivery date",
    "currency": "ccy",
    "buy_currency": "buy ccy",
    "sell_currency": "sell ccy",
    "pay_currency": "pay ccy",
    "receive_currency": "receive ccy",
    "fixed_frequency": "fixed freq",
    "floating_frequency": "floating freq, float freq, float frequency",
    "floating_day_count": "float day count",
    "payment_lag": "pay lag, payment delay",
    "adjustment": "business day convention",
    "counterparty": "cpty, counterparty name",
    "netting_set": "netting set id",
}
_LIKELY = PARTY_HEADINGS | {
    "type": "product name, instrument name",
    "index": "floating rate index, floating rate option, index name, benchmark, floating benchmark, reference rate, "
    "reference index, floating reference, underlying index",
    "index_tenor": "floating tenor, floating index tenor, designated maturity",
    "direction": "p/r, pay or receive, pay/receive fixed, fixed direction, fixed side, trade direction",
    "position": "b/s, l/s",
    "notional": "face, face value, face amount, notional value, trade notional",
    "fixed_rate": "fixed coupon, coupon rate, swap rate, trade rate",
    "spread": "floating margin, index spread, floating rate spread",
    "start": "begin, begin date, accrual start, accrual start date",
    "end": "final maturity, term date, accrual end, accrual end date",
    "value_date": "val date",
    "currency": "trade currency, notional currency",
    "expiry": "option expiry, option expiry date",
    "fixed_frequency": "fixed payment frequency, fixed period",
    "floating_frequency": "floating payment frequency, floating period",
    "fixed_day_count": "fixed basis, fixed day count fraction, fixed day count convention",
    "floating_day_count": "floating basis, floating day count fraction, floating day count convention",
    "adjustment": "bdc",
    "end_of_month": "eom",
    "floating_floor": "floor, floor rate, floor strike, index floor, coupon floor",
    "floating_cap": "cap, cap rate, cap strike, index cap, coupon cap",
    "lookback_days": "lookback, look back",
    "lockout_days": "lockout, lock out, rate cut off, rate cut off days",
    "observation_shift": "obs shift",
    "averaging": "averaging method",
    "break_date": "mandatory break, mandatory break date",
    "exercise_dates": "exercise schedule, call dates",
    "roll": "roll day, roll convention",
    "status": "trade status, trade state, lifecycle status",
    "unit": "units, notional unit, notional units, amount unit, scale",
    **{f"{leg}_notional": f"{leg} notional amount, {leg} amount" for leg in ("pay", "receive")},
    **{f"{leg}_fixed_rate": f"{leg} rate" for leg in ("pay", "receive")},
    **{f"{side}_amount": f"{side} notional" for side in ("buy", "sell")},
}
_ABOUT_THE_ROW = {"type", "counterparty", "netting_set", "status", "unit", "index_tenor"}
_STANDS_FOR = {
    "strike": ("fixed_rate",),
    "fixed_rate": ("strike",),
    "notional": ("amount",),
    "amount": ("notional",),
    "end": ("settlement",),
    "value_date": ("settlement", "start"),
    "floating_cap": ("strike",),
    "floating_floor": ("strike",),
}
"""In a file of mixed products, the field that a column fills for a product that lacks the column's own."""
_LAST = ("value_date", "fixed_rate", "strike")
"""Columns that may only repeat what others give."""
_NOT_APPLICABLE = ("", "na", "none", "null")
_NOTHING = (*_NOT_APPLICABLE, "0", "no", "n", "false")


def _lacks(names: set[str]) -> str | None:
    if len(names) >= 3 and any(name.endswith(("notional", "amount", "direction", "start")) for name in names):
        return None
    missing = [name for name in ("type", "direction", "notional", "start", "end") if name not in names]
    return f"the columns {', '.join(missing)}"


LAYOUT = Layout(
    "trades",
    ("trades",),
    {name: "" for fields in _PRODUCTS.values() for name in fields} | _HEADINGS,
    _lacks,
    "id, type, index, direction, notional, fixed_rate, start, end",
    _LIKELY,
)


def add_trades(draft: Draft, sets: NettingSets, table: Table, values: Values) -> None:
    """Appends each live trade of the table to its netting set."""
    if "type" not in table.columns:
        of_swaps = {*_PRODUCTS["swap"], *_ABOUT_THE_ROW, "currency", "value_date"}
        if table.unread or not table.columns.keys() <= of_swaps:
            raise Unreadable(f"it needs a column `type`, with one of {', '.join(_PRODUCTS)} in each row")
        table.note("it has no column `type`, so every row was read as a swap")
    reader = _Reader(draft, table, values)
    for row, netting_set in sets.assign(table, values, status.live_rows(table, values)):
        with table.reading(row, "type"):
            said = choose(values.text(table.cell(row, "type")), _TYPES) if "type" in table.columns else "swap"
            product, needs = _VARIETIES.get(said, (said, ()))
            if needs and all(table.cell(row, name) in ("", "-") for name in needs):
                raise Unreadable(f"a trade of type {said} needs a value in a column {' or '.join(needs)}")
            trade, columns = reader.trade(row, product)
            trades = draft.container((*netting_set, "trades"), list)
            draft.mark((*netting_set, "trades", len(trades)), table, row, columns)
            trades.append(trade)


class _Reader:
    def __init__(self, draft: Draft, table: Table, values: Values) -> None:
        self._table, self._values, self._indices = table, values, draft.indices
        self._fields = FieldReader(values, draft.indices)
        # Amounts come last, so that a currency sign on one can be checked against the currency of its leg.
        self._order = sorted(
            table.columns.keys() - _ABOUT_THE_ROW,
            key=lambda name: (not name.endswith("index"), not name.endswith("currency"), name in _LAST, name),
        )

    def trade(self, row: int, product: str) -> tuple[dict[str, Any], dict[Location, str]]:
        """The trade, and the column of each of its fields."""
        trade: dict[str, Any] = {"type": product}
        columns: dict[Location, str] = {}
        for name in self._order:
            if (cell := self._table.cell(row, name)) in ("", "-"):
                continue
            try:
                if (field := _field(product, name)) is None:
                    if name in ("fixed_rate", "strike") and product.startswith("fx") and key(str(cell)) not in _NOTHING:
                        self._check_fx_rate(self._values.number(cell, name, "plain"), trade)
                    else:
                        self._check_idle(self._values.text(cell), name, trade)
                elif name == "value_date" and field.path in columns:
                    self._table.note(
                        f"{self._table.columns[name]} was not read where another gives the {field.path[0]}"
                    )
                elif not (
                    field.optional and name != "id" and isinstance(cell, str) and key(cell) in _NOT_APPLICABLE[1:]
                ):
                    self._set(trade, columns, row, cell, name, field)
            except Unreadable as error:
                self._table.fault(row, name, str(error))
        return trade, columns

    def _set(
        self, trade: dict[str, Any], columns: dict[Location, str], row: int, cell: Cell, name: str, field: Field
    ) -> None:
        parent = trade
        for part in field.path[:-1]:
            parent = parent.setdefault(part, {})
        if name == "index" and (tenor := self._table.cell(row, "index_tenor")) not in ("", "-"):
            cell = self._index_at(self._values.text(cell), self._values.text(tenor))
        value = self._fields.read(row, cell, name, field, self._currency(parent))
        if parent.setdefault(field.path[-1], value) != value:
            raise Unreadable(f"it disagrees with column {columns[field.path]}, which for a {trade['type']} is the same")
        columns[field.path] = name

    def _index_at(self, family: str, tenor: str) -> str:
        """An index whose name may leave its tenor to another column."""
        whole = self._indices.find(family)
        if whole is None:
            return f"{family} {tenor}"
        if (stem := re.sub(r"\d+[MY]$", "", whole)) != whole and self._indices.find(f"{stem} {tenor}") != whole:
            raise Unreadable(f"it is {whole}, but {self._table.columns['index_tenor']} says {quoted(tenor)}")
        return whole

    def _currency(self, terms: dict[str, Any]) -> str | None:
        index = terms.get("index") or terms.get("pay", {}).get("index")
        return terms.get("currency") or self._indices.currencies.get(index)

    def _check_fx_rate(self, rate: float, trade: dict[str, Any]) -> None:
        """The two amounts give an exchange's rate, which may be quoted either way round."""
        bought, sold = (trade.get(side, {}).get("amount") for side in ("buy", "sell"))
        if rate and bought and sold and min(abs(rate * sold / bought - 1), abs(rate * bought / sold - 1)) > 5e-4:
            raise Unreadable(
                f"the amounts give a rate of {bought / sold:.6g}, or {sold / bought:.6g}, and not {rate:g}"
            )

    def _check_idle(self, text: str, name: str, trade: dict[str, Any]) -> None:
        """A cell that the product has no field for must say nothing new."""
        product, currency = trade["type"], self._currency(trade)
        if name == "currency" and (currency or "pay" not in trade) and "fx" not in product:
            if currency not in (None, key(text).upper()) and product != "cross_currency_swap":
                raise Unreadable(f"it says {quoted(text)}, but the trade's index is in {currency}")
        elif name in ("currency", "start"):
            heading = self._table.columns[name].heading
            self._table.note(f"column {heading} has no bearing on a {product}, and was not read for one")
        elif key(text) not in _NOTHING and not re.fullmatch(r"0[.,]0* ?(%|bps?)?", text):
            raise Unreadable(f"a {product} has no {name}: empty the cell. It has {', '.join(_PRODUCTS[product])}")


def _field(product: str, name: str) -> Field | None:
    fields = _PRODUCTS[product]
    if name in fields:
        return fields[name]
    if name.startswith("floating_") and name != f"floating_{product}":
        return None
    return next((fields[other] for other in _STANDS_FOR.get(name, ()) if other in fields), None)
