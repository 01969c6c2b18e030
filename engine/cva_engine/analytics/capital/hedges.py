"""The sensitivities of hedges to the standard's factors: the slopes of their value along `shifts`.

A hedge that works gains when CVA grows, so its sensitivity has the sign of the CVA's (MAR50.52).
"""

from datetime import date

import numpy as np

from cva_engine.analytics.capital.rules import RiskFactor
from cva_engine.analytics.capital.shifts import cds_slopes, discount_curve, shifts
from cva_engine.calibration.calibration import Calibration
from cva_engine.exposure.netting import net
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.instruments.flows import Book

_STEP = 1e-5


def cds_sensitivities(
    calibration: Calibration, name: str, notional: float, maturity: date, coupon: float | None
) -> dict[RiskFactor, float]:
    """Of a standard CDS in the reporting currency: bought if `notional` is positive, and at par with no coupon."""
    market = calibration.market
    columns = np.concatenate([market.credit[name].curve.columns, discount_curve(market).columns])
    gradient = notional * cds_slopes(market, name, (maturity,), coupon)[0][0]
    return _significant({factor: gradient @ own[columns] for factor, own in shifts(calibration).items()}, abs(notional))


def trade_sensitivities(calibration: Calibration, book: Book) -> dict[RiskFactor, float]:
    """Of swaps and FX forwards, by central differences of their value."""
    market, trades, found = calibration.market, net(book), {}
    for factor, direction in shifts(calibration).items():
        # Only an option has vega, and none of these trades holds an option on FX.
        if factor.margin_type == "delta" or (len(book.options) and factor.risk_class == "interest_rate"):
            up, down = (
                NettingSet(trades, market.with_values(market.values + step * direction)).npv for step in (_STEP, -_STEP)
            )
            found[factor] = (up - down) / (2 * _STEP)
    return _significant(found, max(map(abs, found.values()), default=0.0))


def _significant(sensitivities: dict[RiskFactor, float], scale: float) -> dict[RiskFactor, float]:
    """Without what rounding leaves of those that are zero by construction."""
    return {factor: float(value) for factor, value in sensitivities.items() if abs(value) > 1e-9 * scale}
