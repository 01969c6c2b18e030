"""What the close-out's kernels take for one side of a tile: the agreement's terms at each default time."""

import numpy as np

from cva_engine.exposure.collateral import Exposed, MarginTerms
from cva_engine.exposure.holdings import Valuation
from cva_engine.exposure.margining import log_cash_weights
from cva_engine.simulation.close_out import Agreement, CloseOut, DynamicTerms, MissedPayments
from cva_engine.simulation.kernels import CloseOutAdjoints
from cva_engine.simulation.path_margin import PathMargin
from cva_engine.simulation.tile_paths import TilePaths, extended
from cva_engine.simulation.time_gradient import TimeGradient


def close_out_terms(tile: TilePaths, exposed: Exposed, margin: PathMargin | None) -> CloseOut:
    at_risk = tile.netting_set.at_risk(exposed)[tile.days[Valuation.DEFAULT].astype(np.int64)] * 1.0
    return CloseOut(float(exposed.sign), tile.by_time(at_risk), _agreement(tile, exposed, margin), _missed(tile))


def _agreement(tile: TilePaths, exposed: Exposed, margin: PathMargin | None) -> Agreement | None:
    if (margining := tile.netting_set.margining) is None:
        return None
    csa, gap, dynamic = margining.csa, margining.gap, None
    waits_for_a_call = csa.balance is not None and csa.margin_period_days > 0
    if margin:
        deviation = margining.deviation_of_margin(exposed, margin.days)
        dynamic = DynamicTerms(float(margin.rule.threshold), tile.by_time(deviation))
    return Agreement(
        terms=MarginTerms(*map(float, csa.terms(exposed))),
        currency=tile.model.currencies.index(csa.currency),
        cash=extended(margining.cash(tile.days), tile.shape.times, axis=1),
        called=tile.by_time(1.0 - waits_for_a_call * (tile.days[Valuation.LAST_CALL] == 0)),
        balance=exposed.sign * float(csa.balance or 0.0),
        gap=tile.by_time(gap.on(tile.call_days)) if gap else None,
        dynamic=dynamic,
        margin_alone=float(csa.fixed_margin(exposed)) if exposed.margin_alone else None,
    )


def _missed(tile: TilePaths) -> MissedPayments | None:
    if not (rows := tile.shape.payment_rows):
        return None
    time, step, currency, both_ways = tile.batches.payments
    spare, beyond = (0, rows - len(time)), tile.shape.times
    return MissedPayments(
        np.pad(time, spare, constant_values=beyond), np.pad(step, spare), np.pad(currency, spare), both_ways
    )


def add_close_out_gradient(gradient: TimeGradient, tile: TilePaths, terms: CloseOut, of: CloseOutAdjoints) -> None:
    """The chain rule from those terms to the market's parameters."""
    netting_set, count = tile.netting_set, tile.count
    tile.dependence.add_gradient(gradient, of.loss_weight)
    if (margining := netting_set.margining) is None or terms.agreement is None:
        return
    columns, weights = log_cash_weights(margining.csa.currency, netting_set.market, tile.days.T)
    gradient.add(columns, (of.cash * terms.agreement.cash).T[:count, :, None] * weights)
    if gap := margining.gap:
        of_value, day = netting_set.mean_gradient, tile.call_days
        gradient.total += of.gap_value_mean[:count, None] * of_value.on(day)
        gradient.total += of.gap_mean[:count, None] * margining.gap_gradient(of_value).on(day)
        columns, slopes = netting_set.gaussian_value.log_volatility_gradient(day.astype(float))
        of_volatility = of.gap_mean[:count] * gap.mean_by_volatility[day]
        of_volatility += of.gap_stretch[:count] * gap.stretch_by_volatility[day]
        gradient.add(columns, of_volatility[:, None] * slopes)
