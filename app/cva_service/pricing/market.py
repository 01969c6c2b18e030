"""From a request's market and model to the engine's calibration."""

from collections.abc import Sequence

from pydantic import TypeAdapter

from cva_engine import calibration
from cva_engine.market.quotes import MarketData, Model
from cva_engine.market.state import Factor
from cva_service.schemas.request import Setting

_INPUTS = TypeAdapter(tuple[MarketData, Model])


def engine_market(setting: Setting) -> tuple[MarketData, Model]:
    return _INPUTS.validate_python((setting.market.model_dump(), setting.model.model_dump()))


def calibrate(
    setting: Setting, names: Sequence[str], extra: Sequence[tuple[Factor, float]] = ()
) -> calibration.Calibration:
    market, model = engine_market(setting)
    return calibration.calibrate(setting.valuation_date, setting.currency, market, model, names, extra)
