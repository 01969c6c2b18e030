"""The notionals of the quoted instruments that flatten delta, and what a default then costs.

With `G[instrument, quote]` the instruments' deltas and `δ` the adjustment's, the notionals solve `Gᵀ n = −δ`. They are
linear in the Greeks, so each replicate gives its own, and those of netting sets add up. Valid for small moves.
"""

import numpy as np

from cva_engine.analytics.case import Case
from cva_engine.analytics.figures import Figures
from cva_engine.core.arrays import BASIS_POINT, Floats
from cva_engine.market.greeks import Greeks

_RATE_MOVE = 10 * BASIS_POINT


def put_hedges(figures: Figures, case: Case, adjustment: Greeks) -> None:
    """`adjustment` is in model parameters."""
    request, calibration, factors = case.request, case.calibration, case.calibration.quote_factors
    unhedged = hedged = -_loss_on_default(case) - adjustment.value
    rates_up = np.array([_RATE_MOVE * (factor.kind == "rate" and factor.group is not None) for factor in factors])
    if instruments := calibration.hedge_instruments(rates_up):
        greeks = calibration.convert(adjustment, request.conversion)
        quoted = [instrument.position for instrument in instruments]
        gradients = np.array([instrument.gradient for instrument in instruments])[:, quoted]
        notionals = _solve(gradients, -greeks.gradient[:, quoted])
        labels = [(factors[x.position].name, x.kind, x.currency) for x in instruments]
        figures.put(("hedges", "notional"), notionals, labels)

        # Only a CDS has credit delta, so the CDS notionals follow from the credit quotes alone.
        cds = np.flatnonzero([instrument.kind == "cds" for instrument in instruments])
        spreads = np.array(quoted)[cds]
        drift = (greeks.hessian @ rates_up)[:, np.searchsorted(greeks.rows, spreads)]
        drift += notionals @ np.array([instrument.gradient_change for instrument in instruments])[:, spreads]
        figures.put(("hedges", "change"), _solve(gradients[np.ix_(cds, cds)], -drift), [labels[i] for i in cds])
        hedged = unhedged + notionals @ [x.default_gain * (x.name == request.counterparty) for x in instruments]
    figures.put(("jump", "unhedged"), unhedged)
    figures.put(("jump", "hedged"), hedged)


def _solve(gradients: Floats, wanted: Floats) -> Floats:
    """The notionals `[replicate, instrument]` whose deltas are the wanted ones."""
    return np.linalg.solve(gradients.T, wanted.T).T.astype(np.float64)


def _loss_on_default(case: Case) -> float:
    """Today no guarantor has defaulted, and collateral stands at today's call."""
    problem = case.problem
    value = problem.netting_set.npv
    exposure = max(value - (problem.terms.balance(value) if problem.terms else 0.0), 0.0)
    return 0.0 if case.request.guarantors else -problem.loss("cva") * exposure
