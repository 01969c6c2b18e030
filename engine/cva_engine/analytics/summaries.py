"""From figures by replicate to results with intervals."""

from dataclasses import replace

from cva_engine.analytics.figures import Figures
from cva_engine.analytics.results import (
    Change,
    Contribution,
    CvaResult,
    CvaSplit,
    GreekTable,
    Hedge,
    Hedges,
    JumpToDefault,
    Result,
    Sensitivities,
)
from cva_engine.simulation.intervals import intervals

_NO_HEDGES = "There is nothing to hedge with: give curves as `quotes` to get hedges."


def sensitivities(figures: Figures) -> Sensitivities:
    tables = ((key, table) for key, table in figures.tables.items() if key[0] == "greeks")
    return Sensitivities(
        tuple(GreekTable(k[1], k[2], k[3], x.labels, intervals(x.replicates, figures.confidence)) for k, x in tables)
    )


def cva_result(figures: Figures, npv: float, common: Result) -> CvaResult:
    hedges, dva = None, figures.optional("dva")
    if hedged := figures.optional("jump", "hedged"):
        changes, notionals = figures.by_label("hedges", "change"), figures.by_label("hedges", "notional")
        instruments = tuple(Hedge(x[0], x[1], x[2], size, changes.get(x)) for x, size in notionals.items())
        hedges = Hedges(instruments, JumpToDefault(figures.one("jump", "unhedged"), hedged))
        common = common if instruments else replace(common, warnings=(*common.warnings, _NO_HEDGES))
    return CvaResult(
        **vars(common),
        npv=npv,
        cva=figures.one("cva"),
        dva=dva,
        total=figures.optional("total"),
        cva_split=CvaSplit(figures.one("unilateral"), figures.one("dva_of_cva")) if dva else None,
        sensitivities=sensitivities(figures),
        hedges=hedges,
    )


def change(figures: Figures, *key: str) -> Change:
    terms = figures.by_label(*key, "breakdown").items()
    return Change(
        **{x: figures.one(*key, x) for x in ("full_revaluation", "first_order", "second_order", "unexplained")},
        time_decay=figures.optional(*key, "time_decay"),
        breakdown=tuple(Contribution(x.value, x.std_error, x.half_width, *label) for label, x in terms),
    )
