"""Splits an adjustment among trades."""

import numpy as np
from scipy import sparse

from cva_engine.core.arrays import Floats
from cva_engine.exposure.netting import Netted


def allocate(netted: Netted, trades: int, flow_deltas: Floats, total: Floats) -> Floats:
    """`[replicate, trade]`: Euler's contributions, the derivative in each trade's size.

    They sum to the total unless the agreement has fixed amounts, such as thresholds. What those add is shared in
    proportion to the contributions' absolute size, or to the trades' gross flows where all contributions vanish.
    """
    flows = netted.book.flows
    amounts = sparse.csr_array((flows["amount"], (flows["trade"], netted.row)), shape=(trades, len(netted.flows)))
    parts = (amounts @ flow_deltas.T).T
    gross = np.bincount(flows["trade"], np.abs(flows["amount"]), trades)
    size = np.where(np.abs(parts).sum(axis=1, keepdims=True) > 1e-14 * gross.sum(), np.abs(parts), gross)
    return parts + (total - parts.sum(axis=1))[:, None] * size / np.maximum(size.sum(axis=1, keepdims=True), 1e-300)
