"""From quotes to a market's parameters, and from Greeks to parameters back to Greeks to quotes."""

from cva_engine.calibration.calibration import Calibration
from cva_engine.calibration.from_quotes import calibrate

__all__ = ["Calibration", "calibrate"]
