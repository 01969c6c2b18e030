"""Trades from a table: one a row, with the fields of the JSON as columns. A leg's `pay.index` is `pay_index`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from cva_engine.errors import Location
from cva_engine.instruments.conventions import CALENDARS, INDICES
from cva_service.files.draft import Draft, Origin
from cva_service.files.source import Cell, Unreadable, quoted
from cva_service.files.table import Layout, Table
from cva_service.files.values import Quantity, Values
from cva_service.files.words import Names, choose, key, keywords, spellings
from cva_service.schemas.trades import Trade


@dataclass(frozen=True)
class _Field:
    path: tuple[str, ...]
    type: Any


def _bare(annotation: Any) -> Any:
    """The type without its constraints and its `| None`."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = next(part for part in get_args(annotation) if part is not NoneType)
    return annotation


def _fields(model: type[BaseModel], *prefix: str) -> Iterator[_Field]:
    for name, info in model.model_fields.items():
        kind = _bare(info.annotation)
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            yield from _fields(kind, *prefix, name)
        else:
            yield _Field((*prefix, name), kind)


# Read off the schemas, so that a new product or field needs nothing here.
_PRODUCTS = {
    get_args(model.model_fields["type"].annotation)[0]: {"_".join(field.path): field for field in _fields(model)}
    for model in get_args(get_args(Trade)[0])
}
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
}
_STANDS_FOR = {
    "strike": "fixed_rate",
    "fixed_rate": "strike",
    "notional": "amount",
    "amount": "notional",
    "end": "settlement",
}
"""In a file of mixed products, the field that a column fills for a product that lacks the column's own."""
_NOT_APPLICABLE = ("", "na", "0")

LAYOUT = Layout(
    "trades",
    ("trades",),
    spellings({name: "" for fields in _PRODUCTS.values() for name in fields} | _HEADINGS),
    lambda names: (
        len(names) >= 3 and any(name.endswith(("notional", "amount", "direction", "start")) for name in names)
    ),
    "id, type, index, direction, notional, fixed_rate, start, end",
)


def add_trades(draft: Draft, table: Table, values: Values) -> None:
    """Appends the table's trades to the request's."""
    trades = draft.container(("trades",), list)
    if trades and ("trades", 0) not in draft.origins:
        table.note(f"its trades were added to the {len(trades):,} in the request")
    if "type" not in table.columns:
        if table.unread or not table.columns.keys() <= {*_PRODUCTS["swap"], "currency", "counterparty"}:
            raise Unreadable(f"it needs a column `type`, with one of {', '.join(_PRODUCTS)} in each row")
        table.note("it has no column `type`, so every row was read as a swap")
    for row in table.rows:
        with table.reading(row, "type"):
            product = choose(values.text(table.cell(row, "type")), (*_PRODUCTS,)) if "type" in table.columns else "swap"
            trade, columns = _trade(table, values, row, product)
            draft.origins["trades", len(trades)] = Origin(table, row, columns)
            trades.append(trade)
    _check_counterparty(draft, table, values)


def _trade(table: Table, values: Values, row: int, product: str) -> tuple[dict[str, Any], dict[Location, str]]:
    fields = _PRODUCTS[product]
    trade: dict[str, Any] = {"type": product}
    columns: dict[Location, str] = {}
    cells = {name: cell for name in table.columns if (cell := table.cell(row, name)) not in ("", "-")}
    # Amounts come last, so that a currency sign on one can be checked against the currency of its leg.
    for name in sorted(cells.keys() - {"type", "counterparty"}, key=_reading_order):
        cell, field = cells[name], fields.get(name) or fields.get(_STANDS_FOR.get(name, ""))
        try:
            if field is None:
                _check_idle(table, values.text(cell), name, trade)
                continue
            parent = trade
            for part in field.path[:-1]:
                parent = parent.setdefault(part, {})
            value = _value(values, cell, name, field, _currency(parent))
            if parent.setdefault(field.path[-1], value) != value:
                raise Unreadable(f"it disagrees with column {columns[field.path]}, which for a {product} is the same")
            columns[field.path] = name
        except Unreadable as error:
            table.fault(row, name, str(error))
    return trade, columns


def _reading_order(name: str) -> tuple[bool, str]:
    return not name.endswith("index"), "" if name.endswith("currency") else name


def _currency(terms: dict[str, Any]) -> str | None:
    index = terms.get("index") or terms.get("pay", {}).get("index")
    return terms.get("currency") or (INDICES[index].currency if index in INDICES else None)


def _check_idle(table: Table, text: str, name: str, trade: dict[str, Any]) -> None:
    """A cell that the product has no field for must say nothing new."""
    product = trade["type"]
    if name == "currency" and (_currency(trade) or "pay" not in trade) and "fx" not in product:
        if _currency(trade) not in (None, key(text).upper()) and product != "cross_currency_swap":
            raise Unreadable(f"it says {quoted(text)}, but the trade's index is in {_currency(trade)}")
    elif name in ("currency", "start"):
        table.note(f"column {table.columns[name].heading} has no bearing on a {product}, and was not read for one")
    elif key(text) not in _NOT_APPLICABLE and not re.fullmatch(r"0[.,]0* ?(%|bps?)?", text):
        raise Unreadable(f"a {product} has no {name}: empty the cell. It has {', '.join(_PRODUCTS[product])}")


def _value(values: Values, cell: Cell, name: str, field: _Field, currency: str | None) -> Any:
    last = field.path[-1]
    quantity: Quantity = "amount" if last.startswith(("notional", "amount")) else "interest"
    if field.type is float:
        return values.number(cell, name, quantity, currency if quantity == "amount" else None)
    if field.type is int:
        return values.whole(cell, name)
    if field.type is date:
        return values.day(cell)
    if get_origin(field.type) is dict:
        return values.steps(cell, name, quantity, currency if quantity == "amount" else None)
    text = values.text(cell)
    if get_origin(field.type) is list:
        item = _Field(field.path, _bare(*get_args(field.type)))
        parts = [part.strip() for part in re.split(r"[|;\n]", text) if part.strip()]
        return [_value(values, part, name, item, currency) for part in (parts if len(parts) > 1 else [cell])]
    if last == "roll" and key(text) != "imm":
        return values.whole(cell, name)
    if last in ("index", "stub_indices"):  # one of the request's own is left as it is spelled
        return keywords((*INDICES,)).get(key(text), text)
    if field.type is bool:
        return choose(text, ("true", "false")) == "true"
    if get_origin(field.type) is Literal:
        return choose(text, get_args(field.type))
    if last == "calendar":
        return "+".join(choose(part, (*CALENDARS,)) for part in re.split("[+,]", text))
    return key(text).upper() if last == "currency" else text


def _check_counterparty(draft: Draft, table: Table, values: Values) -> None:
    """Trades with different counterparties do not net, so a file of several must not be priced as one set."""
    ours = draft.get("counterparty")
    names, seen = Names([ours]), set()
    for row in table.rows:
        if (cell := table.cell(row, "counterparty")) and cell not in seen:
            seen.add(cell)
            with table.reading(row, "counterparty"):
                if ours and names.spell(values.text(cell)) != ours:
                    raise Unreadable(f"the trade is with {quoted(cell)}, but the netting set is with {quoted(ours)}")
