"""A tile's random numbers: the directions that its paths should spread over, and how far they are shifted."""

from typing import Any, NamedTuple

import numpy as np

from cva_engine.core.arrays import Floats, Ints
from cva_engine.exposure.collateral import Exposed, MarginTerms
from cva_engine.exposure.holdings import Valuation
from cva_engine.models.rates_fx.hull_white_fx import StateSlopes
from cva_engine.simulation import noise, stein
from cva_engine.simulation.importance_sampling import Proposal, propose
from cva_engine.simulation.leading_axes import leading_axes
from cva_engine.simulation.noise import Correlating, Draw, LeadingAxes
from cva_engine.simulation.sobol import Points
from cva_engine.simulation.tile_paths import TilePaths, placed
from cva_engine.simulation.tile_shapes import axis_count, bridge_count, has_gap, valuation_count
from cva_engine.simulation.wrong_way import own_normals


class Aim(NamedTuple):
    """What the draws are for."""

    exposed: Exposed
    shifts: bool
    """Whether paths are shifted towards that side's exposure."""
    at_kink: bool = False
    """Whether they are centred on the money from either side, for a gamma."""
    controlled: bool = False
    """Whether they are to carry what the control variates of `stein` need."""
    margin: Floats | float = 0.0
    """`[time]`: any dynamic initial margin that the shift must overcome."""


class TileDraws:
    """The passes over a tile's bundles. With `keeps`, each is drawn only once, however often it is asked for."""

    def __init__(self, tile: TilePaths, aim: Aim, points: Points, passes: int, keeps: bool = False) -> None:
        shape, coupling, self.passes = tile.shape, tile.dependence.coupling(), passes
        bridge_factors = tile.model.bridge_factors(tile.ends, bridge_count(tile.netting_set))
        on_increments = np.linalg.cholesky(tile.model.drivers.correlation)
        factors = Correlating(on_increments, tile.by_time(bridge_factors))
        guided = shape.lanes > 1 or aim.at_kink
        proposal, axes = _aimed(tile, aim, bridge_factors, coupling) if guided else _unguided(tile)
        factors, coupling, proposal = placed((factors, coupling, proposal))
        self._terms = has_gap(tile.netting_set), factors, coupling, proposal, axes, tile.dynamics.first_step
        self._points, self._whole = points, np.tile(np.arange(shape.lanes), (shape.times, 1))
        self._kept: dict[int, Draw] | None = {} if keeps else None
        controlled = aim.controlled and guided
        self.exchange = stein.exchange(axes, factors, np.linalg.inv(on_increments)) if controlled else None

    def among(self, first_pass: int, lanes: Ints) -> Draw:
        """Any `[time, path]` of the paths that start with this pass."""
        first = self._points.first + first_pass * self._whole.shape[1]
        return noise.draw(*self._terms, self._points._replace(first=first), lanes)

    def of_pass(self, number: int) -> Draw:
        if self._kept is None:
            return self.among(number, self._whole)
        return self._kept.get(number) or self._kept.setdefault(number, self.among(number, self._whole))


def _aimed(tile: TilePaths, aim: Aim, bridge_factors: Floats, coupling: Any) -> tuple[Proposal, LeadingAxes]:
    netting_set, exposed, sign = tile.netting_set, aim.exposed, aim.exposed.sign
    margining = None if exposed.margin_alone else netting_set.margining
    # Spare steps have no slopes, but a stochastic intensity's coupling is made for all of them, and for padded times.
    today = 0 if netting_set.intensity else tile.dynamics.first_step - 1
    levels, directions = _linearised(tile, sign, tile.ends[today:])
    steps = tile.steps.since(today)
    by_step = tile.model.slopes_in_normals(steps, tile.volatility[today:], bridge_factors[:, today:], directions)
    by_step = tile.by_time(by_step) if netting_set.intensity else by_step
    own = tile.dependence.directions(coupling, by_step, len(tile.model.columns), len(levels))
    on_gap = np.zeros((*by_step.shape[:2], int(has_gap(netting_set))))
    slopes = np.concatenate([by_step.reshape(*by_step.shape[:2], -1), own, on_gap], axis=2)[: tile.count]
    level, terms = sign * slopes[:, len(levels) - 1], None
    if margining:
        cash = margining.cash(tile.days[Valuation.DEFAULT])
        terms = MarginTerms._make(amount * cash for amount in margining.csa.terms(exposed))
        terms = terms._replace(held=terms.held + aim.margin)
    if margining and (gap := margining.gap):  # the margin is called on the value less the gap
        day = tile.call_days
        slopes[:, Valuation.LAST_CALL, -1] = -sign * gap.deviation[day] * np.sqrt(1 - gap.law.correlation[day] ** 2)
        slopes[:, Valuation.LAST_CALL, :-1] *= 1 - (gap.deviation * gap.law.on_value)[day, None]
        levels[Valuation.LAST_CALL] -= sign * gap.law.mean[day]
    proposal = propose(levels, slopes, terms, aim.shifts, aim.at_kink)
    # A value that cannot change its sign has no kink to smooth.
    other_side = netting_set.at_risk(exposed._replace(sign=-sign))[tile.days[Valuation.DEFAULT].astype(np.int64)]
    shift, scale = tile.by_time((proposal.shift, proposal.scale * (other_side | bool(terms))))

    axes, on_spare = leading_axes(slopes)
    of_steps, rest = np.split(axes, [by_step[0, 0].size], axis=2)
    padded = np.zeros((*axes.shape[:2], len(tile.ends), by_step.shape[3]))
    padded[:, :, today + 1 :] = of_steps.reshape(tile.count, *by_step.shape[1:])
    found = padded, np.concatenate([on_spare, rest], axis=2), np.matvec(axes, level)
    return Proposal(shift, aim.shifts, scale), noise.laid_out(*tile.by_time(found))


def _unguided(tile: TilePaths) -> tuple[Proposal, LeadingAxes]:
    """For pseudo-random normals, which no axes improve. The only one is a spare normal's."""
    netting_set, times = tile.netting_set, tile.shape.times
    by_step = np.zeros((times, 1, len(tile.ends), len(tile.model.columns) + bridge_count(netting_set)))
    rest = np.tile(np.eye(1, 1 + own_normals(netting_set) + has_gap(netting_set)), (times, 1, 1))
    return Proposal(np.zeros(times), False, np.zeros(times)), noise.laid_out(by_step, rest, np.zeros((times, 1)))


def _linearised(tile: TilePaths, sign: int, ends: Floats) -> tuple[Floats, StateSlopes]:
    """One side's value in each valuation, and the directions in the state that `axis_count` lists."""
    netting_set, currencies, csa = tile.netting_set, len(tile.model.currencies), tile.netting_set.csa
    valuations, wrong_way = valuation_count(netting_set), bool(netting_set.intensity)
    shape = len(StateSlopes._fields), len(ends), currencies, tile.count, axis_count(netting_set)
    slopes = StateSlopes(*np.zeros(shape))
    directions = [StateSlopes(*(field[..., axis] for field in slopes)) for axis in range(shape[-1])]
    of_state = directions[valuations + wrong_way :]
    exercise = of_state.pop(0) if netting_set.can_jump else None
    # What goes unpaid stays in the value, so that is then made of the flows that were live at the last call.
    flows_on = tile.days[[Valuation.LAST_CALL] * 2] if csa and csa.misses_payments else tile.days
    levels = [
        netting_set.linear_risk.linearise(flows_on[i], tile.days[i], ends, directions[i], None if i else exercise)
        for i in range(valuations)
    ]
    for field in slopes:
        field[..., :valuations] *= sign
    step, time = (ends < tile.days[Valuation.LAST_CALL]).sum(axis=0), np.arange(tile.count)
    for currency, direction in enumerate(of_state[:currencies]):
        direction.factor[step, currency, time] = 1.0
    for currency, direction in enumerate(of_state[currencies:], 1):
        direction.fx[step, currency, time], direction.integral[step, currency, time] = 1.0, -1.0
    return sign * np.array(levels), slopes
