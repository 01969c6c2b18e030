"""The sizes of a tile: as many default times as outweigh the host's work for each tile, or keep a GPU busy.

Memory is bounded by them, whatever the request.
"""

from typing import NamedTuple

from cva_engine.core.padding import padded
from cva_engine.exposure.holdings import Valuation, most_at_once
from cva_engine.exposure.netting_set import NettingSet
from cva_engine.simulation.kernels import Layout
from cva_engine.simulation.sampling_plan import FEWEST_LANES
from cva_engine.simulation.wrong_way import own_normals


class _Device(NamedTuple):
    state_numbers: int
    """Steps times currencies times default times times paths, in one field of the state."""
    paths_in_call: int
    """Items times paths in one call of a formula. No tile has more default times than a call has items."""
    fewest_paths: int
    """In a tile that is cut down to a small sample."""


_DEVICES = {"cpu": _Device(2**19, 2**13, 2**11), "gpu": _Device(2**23, 2**18, 2**14)}
"""On a CPU a field is then 4 MiB, and a formula's arrays 64 KiB each. The GPU's sizes have not been tuned on one."""
_MOST_ITEMS = 2**19
"""In one tile."""
_FEWEST_TIMES = 8
_FEW_STEPS, _FEW_STEPS_SHARE = 8, 8
"""Up to so many steps, as for a few swaps, formulas are compiled for a state that is so many times smaller."""
_PAYMENTS_PER_ITEM = 16
"""The rows for missed payments, per item of a call. A tile with more takes fewer default times."""
_MOST_STATE_AXES = 13
"""Seven currencies' rates and prices. A path's cost grows with their number, and Sobol points spread over few."""


class TileShape(NamedTuple):
    lanes: int
    """The paths of one bundle that a pass takes."""
    times: int
    """The default times that the kernels are compiled for."""
    used: int
    """How many of those are used: fewer only for a vast netting set."""
    batch: int
    """The items in one call of a formula."""
    payment_rows: int
    layout: Layout


def lanes_for(netting_set: NettingSet) -> int:
    """The paths that share a default time at the least.

    A time costs as much as 10 to 60 paths on the profiles. A plain set's error is mostly that of its times.
    """
    return FEWEST_LANES * (1 if netting_set.compression.is_plain else 2)


def tile_shape(netting_set: NettingSet, lanes: int, platform: str, most_times: int | None = None) -> TileShape:
    """`most_times` asks for kernels of a smaller size, where there are no more default times than that."""
    compression, (numbers, paths_in_call, fewest_paths) = netting_set.compression, _DEVICES[platform]
    rows, batch = compression.steps * len(compression.model.currencies), paths_in_call // lanes
    times = min(max(1 << (numbers // (rows * lanes)).bit_length() >> 1, _FEWEST_TIMES), batch)
    times = min(times, padded(most_times, (fewest_paths // lanes,))) if most_times else times
    state_rows = numbers // lanes // (_FEW_STEPS_SHARE if compression.steps <= _FEW_STEPS else 1)
    paydays = compression.setting.payments.day
    payments = most_at_once(paydays, paydays + compression.lag)
    payment_rows = padded(payments, (_PAYMENTS_PER_ITEM * batch,)) if payments else 0
    used = min(times, max(_MOST_ITEMS // max(netting_set.holdings_at_once, 1), 1))
    used = min(used, payment_rows // payments) if payments else used
    value_rows = Valuation.PAYDAY * batch + payment_rows + 1
    layout = Layout(max(state_rows, padded(rows * times, (1,))), value_rows, compression.bridged)
    return TileShape(lanes, times, used, batch, payment_rows, layout)


def bridge_count(netting_set: NettingSet) -> int:
    """How many drivers have a Brownian bridge term on each step."""
    model = netting_set.compression.model
    return len(model.columns if netting_set.compression.bridged_fx else model.currencies)


def has_gap(netting_set: NettingSet) -> bool:
    return bool(netting_set.csa and netting_set.csa.minimum_transfer)


def valuation_count(netting_set: NettingSet) -> int:
    """How many linearised values guide the sampling: that at the default, and any on which margin is called."""
    return 1 + bool(netting_set.compression.lag or has_gap(netting_set))


def axis_count(netting_set: NettingSet) -> int:
    """Of the directions that the first Sobol coordinates take, the weightiest first.

    They are the slopes of the linearised values, one for any wrong-way risk, one that decides past exercises, and then
    the state at the last margin call, of which the value is very nearly a function.
    """
    of_state = min(2 * len(netting_set.compression.model.currencies) - 1, _MOST_STATE_AXES)
    return valuation_count(netting_set) + bool(netting_set.intensity) + netting_set.can_jump + of_state


def normal_count(netting_set: NettingSet) -> int:
    """Of one path. Each leading axis has its coordinate, and a spare normal."""
    per_step = len(netting_set.compression.model.columns) + bridge_count(netting_set)
    of_no_step = 2 * axis_count(netting_set) + own_normals(netting_set) + has_gap(netting_set)
    return of_no_step + (netting_set.compression.steps - 1) * per_step
