"""The notionals of the quoted instruments that flatten delta, and what a default then costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cva_engine.core.arrays import BASIS_POINT, Floats
from cva_engine.market.greeks import Greeks
from cva_service.pricing.case import Case
from cva_service.pricing.rows import combined, estimate, estimates

_RATE_MOVE = 10 * BASIS_POINT


def hedges(case: Case, sides: Sequence[Greeks]) -> dict[str, Any]:
    """Hedges of CVA plus any DVA. They are linear in the Greeks, so each replicate gives its own."""
    request, calibration, confidence = case.request, case.calibration, case.request.simulation.confidence
    adjustment = sides[0] if len(sides) == 1 else combined(sides[0], sides[1], 1)
    factors = calibration.quote_factors
    unhedged = hedged = -_loss_on_default(case) - adjustment.value
    rows = []
    rates_up = np.array([_RATE_MOVE * (factor.kind == "rate" and factor.group is not None) for factor in factors])
    if instruments := calibration.hedge_instruments(rates_up):
        greeks = calibration.convert(adjustment, request.conversion)
        quoted = [instrument.position for instrument in instruments]
        gradients = np.array([instrument.gradient for instrument in instruments])[:, quoted]
        notionals = _solve(gradients, -greeks.gradient[:, quoted])

        # Only a CDS has credit delta, so the CDS notionals follow from the credit quotes alone.
        cds = np.flatnonzero([instrument.kind == "cds" for instrument in instruments])
        spreads = np.array(quoted)[cds]
        drift = (greeks.hessian @ rates_up)[:, np.searchsorted(greeks.rows, spreads)]
        drift += notionals @ np.array([instrument.gradient_change for instrument in instruments])[:, spreads]
        changes = dict(
            zip(cds.tolist(), estimates(_solve(gradients[np.ix_(cds, cds)], -drift), confidence), strict=True)
        )

        gains = [x.default_gain if x.name == request.counterparty else 0.0 for x in instruments]
        hedged = unhedged + notionals @ np.array(gains)
        rows = [
            {
                "factor": factors[instrument.position].name,
                "instrument": instrument.kind,
                "currency": instrument.currency,
                "notional": notional,
                "change_per_10bp": changes.get(place),
            }
            for place, (instrument, notional) in enumerate(
                zip(instruments, estimates(notionals, confidence), strict=True)
            )
        ]
    jump = {"unhedged": estimate(unhedged, confidence), "hedged": estimate(hedged, confidence)}
    return {"instruments": rows, "jump_to_default": jump}


def _solve(gradients: Floats, wanted: Floats) -> Floats:
    """The notionals `[replicate, instrument]` whose deltas are the wanted ones."""
    return np.linalg.solve(gradients.T, wanted.T).T.astype(np.float64)


def _loss_on_default(case: Case) -> float:
    """Today no guarantor has defaulted, and collateral stands at today's call."""
    problem = case.problem
    value = problem.netting_set.npv
    exposure = max(value - (problem.terms.balance(value) if problem.terms else 0.0), 0.0)
    return 0.0 if case.request.guarantors else -problem.loss("cva") * exposure
