"""Partials and results as JSON: every bit kept, and no number that is not finite."""

import math
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from cva_engine.errors import Fault, InputError, Location
from cva_service.problems import pointer
from cva_service.tasks import Partial

_ESTIMATE = [itemgetter(name) for name in ("value", "std_error", "half_width")]


def _not_finite(what: str) -> InputError:
    return InputError(Fault((), f"these inputs give no finite figure for {what}: look for an extreme one among them"))


def encode_partial(partial: Partial) -> bytes:
    """Each number is written with the fewest digits that read back as the same float64."""
    arrays = {name: np.asarray(array, dtype=np.float64) for name, array in partial.items()}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise _not_finite("a block of paths")
    plain = {name: {"shape": array.shape, "values": array.ravel()} for name, array in arrays.items()}
    return orjson.dumps(plain, option=orjson.OPT_SERIALIZE_NUMPY)


def decode_partial(stored: bytes) -> Partial:
    return {
        name: np.array(array["values"], dtype=np.float64).reshape(array["shape"])
        for name, array in orjson.loads(stored).items()
    }


def encode_result(result: dict[str, Any]) -> bytes:
    """Refuses NaN and infinity, which would otherwise be written as null."""
    # Sensitivities are nearly all of a result, and a sum shows a bad row far faster than a walk does.
    rows = [row for row in result.get("sensitivities", ()) if type(row) is dict]
    rows_pass = all(math.isfinite(sum(map(figure, rows))) for figure in _ESTIMATE)
    if (location := _first_not_finite(result | {"sensitivities": None} if rows_pass else result)) is not None:
        raise _not_finite(f"the result's {pointer(location)}")
    return orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY)


def _first_not_finite(node: Any) -> Location | None:
    if isinstance(node, float | np.floating):
        return None if math.isfinite(node) else ()
    if isinstance(node, np.ndarray):
        return _first_not_finite(node.tolist())
    if isinstance(node, dict | list | tuple):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if (location := _first_not_finite(child)) is not None:
                return (key, *location)
    return None
