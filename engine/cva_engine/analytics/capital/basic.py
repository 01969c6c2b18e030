"""BA-CVA: capital from exposures at default, less single-name CDS hedges (MAR50.14 to 50.26).

    SCVA_c = RW_c Σ M EAD DF / α      H = RW M notional DF      SNH_c = Σ r H      HMA_c = Σ (1 − r²) H²
    K(x, HMA) = sqrt((ρ Σ x_c)² + (1 − ρ²) Σ x_c² + Σ HMA_c)

Reduced capital is `DS K(SCVA, 0)`, and full capital `DS (β K(SCVA, 0) + (1 − β) K(SCVA − SNH, HMA))`.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from cva_engine.analytics.capital.rules import BASIC, Obligor


@dataclass(frozen=True)
class ExposureAtDefault:
    """Of one netting set, as for default capital."""

    counterparty: str
    ead: float
    maturity: float
    """The effective maturity in years."""
    internal_model: bool = False


@dataclass(frozen=True)
class Protection:
    """A single-name CDS that hedges one counterparty."""

    counterparty: str
    name: str
    notional: float
    """Negative if sold."""
    maturity: float
    """In years."""


@dataclass(frozen=True)
class Standalone:
    counterparty: str
    scva: float
    snh: float
    hma: float


@dataclass(frozen=True)
class BaCva:
    reduced: float
    full: float
    k_reduced: float
    k_hedged: float
    counterparties: Sequence[Standalone]


def hedge_correlation(counterparty: str, name: str, obligors: Mapping[str, Obligor]) -> float | None:
    """`r` for protection on `name`. None if that is no eligible hedge of this counterparty."""
    hedged, reference = obligors[counterparty], obligors[name]
    if name == counterparty:
        return 1.0
    if (hedged.group or counterparty) == (reference.group or name):
        return BASIC.related_hedge
    if hedged.region is not None and (hedged.sector, hedged.region) == (reference.sector, reference.region):
        return BASIC.same_sector_and_region_hedge
    return None


def ba_cva(
    exposures: Iterable[ExposureAtDefault], hedges: Iterable[Protection], obligors: Mapping[str, Obligor]
) -> BaCva:
    """`obligors` must hold every name. A hedge that is not eligible earns nothing."""
    scva: dict[str, float] = {}
    for exposure in exposures:
        name, years = exposure.counterparty, exposure.maturity
        size = obligors[name].risk_weight * exposure.ead * (years if exposure.internal_model else _annuity(years))
        scva[name] = scva.get(name, 0.0) + size / BASIC.alpha
    snh, hma = dict.fromkeys(scva, 0.0), dict.fromkeys(scva, 0.0)
    for hedge in hedges:
        if (correlation := hedge_correlation(hedge.counterparty, hedge.name, obligors)) is not None:
            size = obligors[hedge.name].risk_weight * hedge.notional * _annuity(hedge.maturity)
            snh[hedge.counterparty] = snh.get(hedge.counterparty, 0.0) + correlation * size
            hma[hedge.counterparty] = hma.get(hedge.counterparty, 0.0) + (1 - correlation**2) * size**2
    rows = [Standalone(name, scva.get(name, 0.0), snh[name], hma[name]) for name in snh]
    reduced = _aggregate(scva.values(), 0.0)
    hedged = _aggregate([row.scva - row.snh for row in rows], math.fsum(hma.values()))
    full = BASIC.unhedged_share * reduced + (1 - BASIC.unhedged_share) * hedged
    return BaCva(BASIC.discount_scalar * reduced, BASIC.discount_scalar * full, reduced, hedged, rows)


def _annuity(years: float) -> float:
    """`M × DF`"""
    return -math.expm1(-BASIC.discount_rate * years) / BASIC.discount_rate


def _aggregate(charges: Collection[float], misalignment: float) -> float:
    rho = BASIC.systematic_correlation
    specific = math.fsum(charge**2 for charge in charges)
    return math.sqrt((rho * math.fsum(charges)) ** 2 + (1 - rho**2) * specific + misalignment)
