"""ORE (`open-source-risk-engine`, the `peer` extra) on this project's requests.

Covers swaps, cross-currency swaps, FX forwards, European and Bermudan swaptions, caps, floors and FX options with
default conventions, zero-rate and zero-intensity curves, constant Hull-White and FX volatilities, a two-way collateral
agreement, and unilateral CVA. Anything else is refused. Options need a mode that regresses.
"""

from benchmarks.ore.runs import Figures, run

__all__ = ["Figures", "run"]
