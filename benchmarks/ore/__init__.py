"""ORE (`open-source-risk-engine`, the `peer` extra) on this project's requests.

Covers swaps and cross-currency swaps with default conventions, zero-rate and zero-intensity curves, constant
Hull-White and FX volatilities, a two-way collateral agreement, and unilateral CVA. Anything else is refused.
"""

from benchmarks.ore.runs import Figures, run

__all__ = ["Figures", "run"]
