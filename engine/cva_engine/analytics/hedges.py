"""The notionals of the quoted instruments that flatten delta, and what a default then costs.

With `G[instrument, quote]` the instruments' deltas and `δ` the adjustment's, the notionals solve `Gᵀ n = −δ`. They are
linear in the Greeks, so each replicate gives its own, and those of netting sets add up. FX spot trades then take
the FX delta that is left, and have no other. Valid for small moves.
"""

import numpy as np

from cva_engine.analytics.case import Case
from cva_engine.analytics.figures import Figures
from cva_engine.calibration.fx_rates import pair_spot_date
from cva_engine.core.arrays import BASIS_POINT, DAYS_PER_YEAR, Floats
from cva_engine.market.greeks import Greeks

_RATE_MOVE = 10 * BASIS_POINT


def put_hedges(figures: Figures, case: Case, adjustment: Greeks) -> None:
    """`adjustment` is in model parameters. The jump to default without hedges is given even if none are asked for."""
    request, calibration, factors = case.request, case.calibration, case.calibration.quote_factors
    unhedged = hedged = -_loss_on_default(case) - adjustment.value
    figures.put(("jump", "unhedged"), unhedged)
    if not request.hedges:
        return
    greeks = calibration.convert(adjustment, request.conversion)
    left = greeks.gradient
    rates_up = np.array([_RATE_MOVE * (factor.kind == "rate" and factor.group is not None) for factor in factors])
    if instruments := calibration.hedge_instruments(rates_up):
        quoted = [instrument.position for instrument in instruments]
        gradients = np.array([instrument.gradient for instrument in instruments])[:, quoted]
        notionals = _solve(gradients, -greeks.gradient[:, quoted])
        left = left + notionals @ np.array([instrument.gradient for instrument in instruments])
        labels = [(factors[x.position].name, x.kind, x.currency) for x in instruments]
        figures.put(("hedges", "notional"), notionals, labels)

        # Only a CDS has credit delta, so the CDS notionals follow from the credit quotes alone.
        cds = np.flatnonzero([instrument.kind == "cds" for instrument in instruments])
        spreads = np.array(quoted)[cds]
        drift = (greeks.hessian @ rates_up)[:, np.searchsorted(greeks.rows, spreads)]
        drift += notionals @ np.array([instrument.gradient_change for instrument in instruments])[:, spreads]
        figures.put(("hedges", "change"), _solve(gradients[np.ix_(cds, cds)], -drift), [labels[i] for i in cds])
        hedged = unhedged + notionals @ [x.default_gain * (x.name == request.counterparty) for x in instruments]
    figures.put(("jump", "hedged"), hedged)
    linked = {f"fx/{pair}": pair for route in calibration.market.routes.values() for pair in route}
    if spots := {i: linked[factor.name] for i, factor in enumerate(factors) if factor.name in linked}:
        notionals = -left[:, list(spots)] / [_spot_delta(case, pair) for pair in spots.values()]
        figures.put(("hedges", "spot"), notionals, [(f"fx/{pair}", pair[:3]) for pair in spots.values()])


def _spot_delta(case: Case, pair: str) -> float:
    """To the pair's log rate, of one unit of its first currency bought at the quote: that unit's value today."""
    market, base = case.calibration.market, pair[:3]
    value = sum(sign * market.values[market.pairs[link].log_spot] for link, sign in market.routes.get(base, {}).items())
    if case.request.market.fx_settlement == "spot" and base in market.discounting:
        days = (pair_spot_date(pair, market.valuation_date, None) - market.valuation_date).days
        value -= market.curves[market.discounting[base]].integral(market.values, np.array([days / DAYS_PER_YEAR]))[0]
    return float(np.exp(value))


def _solve(gradients: Floats, wanted: Floats) -> Floats:
    """The notionals `[replicate, instrument]` whose deltas are the wanted ones."""
    return np.linalg.solve(gradients.T, wanted.T).T.astype(np.float64)


def _loss_on_default(case: Case) -> float:
    """Today no guarantor has defaulted, and collateral stands at today's call."""
    problem = case.problem
    value = problem.netting_set.npv
    exposure = max(value - (problem.csa.balance(value) if problem.csa else 0.0), 0.0)
    return 0.0 if case.request.guarantors else -problem.loss("cva") * exposure
