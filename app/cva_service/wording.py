"""A fault against a schema, in the words of the user's request."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from cva_service.schemas.base import Schema

_MOST_LISTED = 12
_OBJECT, _LIST = "an object is expected", "a list is expected"
_NUMBER, _WHOLE, _FLAG = "a number is expected", "a whole number is expected", "true or false is expected"
_CAUSES = {
    "missing": "a value is needed",
    "finite_number": "a finite number is expected",
    "string_type": "text is expected",
    "string_unicode": "valid Unicode text is expected",
    "invalid_key": "a field's name must be text",
    "greater_than": "it must be above {gt}",
    "greater_than_equal": "it must be at least {ge}",
    "less_than": "it must be below {lt}",
    "less_than_equal": "it must be at most {le}",
    "too_short": "it has {actual_length} entries, and needs at least {min_length}",
    "too_long": "it may have at most {max_length} entries",
    "string_too_short": "it is too short: the least length is {min_length}",
    "string_too_long": "it may have at most {max_length} characters",
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type", "mapping_type"), _OBJECT),
    **dict.fromkeys(("list_type", "tuple_type", "set_type"), _LIST),
    **dict.fromkeys(("float_type", "float_parsing"), _NUMBER),
    **dict.fromkeys(("int_type", "int_parsing", "int_parsing_size", "int_from_float"), _WHOLE),
    **dict.fromkeys(("bool_type", "bool_parsing"), _FLAG),
}
_EXAMPLES = {
    "EUR": "a currency's code in capitals, such as EUR,",
    "EURUSD": "a pair in capitals, such as EURUSD,",
    "EUR:USD": "two currencies or pairs joined by a colon, such as EUR:USD or EUR:EURUSD,",
}


def nearest(text: str, choices: Iterable[str]) -> str | None:
    """The choice that the text is most likely a slip for, whatever its case, punctuation and order of words."""

    def words(name: str) -> list[str]:
        return re.findall(r"[^\W\d_]+|\d+", name[:100].casefold())

    choices, typed = list(choices), words(text)
    by_letters = {"".join(words(choice)): choice for choice in choices}
    if same := [choice for choice in choices if sorted(words(choice)) == sorted(typed)]:
        return same[0]
    if close := difflib.get_close_matches("".join(typed), by_letters, 1, 0.72):
        return by_letters[close[0]]
    related = [choice for choice in choices if typed and _within(set(typed), set(words(choice)))]
    return related[0] if len(related) == 1 else None


def _within(some: set[str], others: set[str]) -> bool:
    return some <= others or others <= some


def not_one_of(given: object, choices: Iterable[str]) -> str:
    """Says that a keyword is unknown, with the nearest known one."""
    choices = list(choices)
    close = nearest(given, choices) if isinstance(given, str) else None
    subject = f"{_short(given)} is not" if isinstance(given, str) else "it must be"
    return f"{subject} one of {', '.join(choices)}" + (f". Did you mean {close}?" if close else "")


def cause(line: Mapping[str, Any], given: object = None, parent: object = None) -> str:
    """The message for one of Pydantic's error lines, about the value `given` in the object `parent`."""
    kind, context = line["type"], line.get("ctx") or {}
    if kind == "extra_forbidden":
        return _unknown_field(str(line["loc"][-1]), parent)
    if kind in ("literal_error", "union_tag_invalid"):
        expected = context.get("expected") or context["expected_tags"]
        return not_one_of(given, [choice.strip("'") for choice in re.split(", | or ", expected)])
    if kind == "union_tag_not_found":
        return _CAUSES["missing"] if isinstance(parent, dict) or given is None else _OBJECT
    if kind == "string_pattern_mismatch":
        forms = (form for example, form in _EXAMPLES.items() if re.search(context["pattern"], example))
        return f"{next(forms, 'text of the form ' + context['pattern'])} is expected"
    if kind in _CAUSES:
        limits = {
            name: f"{value:,.15g}" if isinstance(value, int | float) else value for name, value in context.items()
        }
        in_quotes = isinstance(given, str) and _CAUSES[kind] in (_NUMBER, _WHOLE, _FLAG) and kind.endswith("_type")
        return _CAUSES[kind].format_map(limits) + f", not the text {_short(given)}" * in_quotes
    message: str = line["msg"].removeprefix("Value error, ")
    return re.sub("^Input should ", "it must ", message).replace("Invalid isoformat string:", "there is no date")


def _unknown_field(name: str, parent: object) -> str:
    """The object's schema is taken to be the one that has most of its other fields."""
    present = parent if isinstance(parent, dict) else {}

    def fit(schema: type[Schema]) -> tuple[bool, int]:
        tags = get_args(tag.annotation) if (tag := schema.model_fields.get("type")) else ()
        return present.get("type") in tags, len(present.keys() & schema.model_fields.keys())

    fits = {schema: fit(schema) for schema in _schemas(Schema)}
    best = max(fits.values())
    likely = [schema for schema, found in fits.items() if found == best]
    absent = list(dict.fromkeys(field for schema in likely for field in schema.model_fields if field not in present))
    if close := nearest(name, absent):
        return f"there is no such field. Did you mean `{close}`?"
    listed = len(likely) == 1 and 0 < len(absent) <= _MOST_LISTED
    return "there is no such field" + f". The other fields here are {', '.join(absent)}" * listed


def _schemas(base: type[Schema]) -> Iterator[type[Schema]]:
    for schema in base.__subclasses__():
        yield schema
        yield from _schemas(schema)


def _short(given: object) -> str:
    text = str(given)
    return repr(text if len(text) <= 60 else text[:57] + "...")
