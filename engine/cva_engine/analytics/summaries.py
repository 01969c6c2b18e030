"""From figures by replicate to results with intervals, for one netting set or for a sum of many."""

from dataclasses import replace

from cva_engine.analytics.figures import Figures
from cva_engine.analytics.results import (
    Change,
    Changes,
    Contribution,
    CvaResult,
    CvaSplit,
    ExplainResult,
    GreekTable,
    Hedge,
    Hedges,
    JumpToDefault,
    Result,
    ScenarioChange,
    ScenariosResult,
    Sensitivities,
    SpotHedge,
)
from cva_engine.simulation.intervals import intervals

_NO_HEDGES = "There is nothing to hedge with: give curves as `quotes` to get hedges."


def sensitivities(figures: Figures) -> Sensitivities:
    tables = ((key, table) for key, table in figures.tables.items() if key[0] == "greeks")
    return Sensitivities(
        tuple(GreekTable(k[1], k[2], k[3], x.labels, intervals(x.replicates, figures.confidence)) for k, x in tables)
    )


def hedge_instruments(figures: Figures) -> tuple[Hedge, ...]:
    changes, notionals = figures.by_label("hedges", "change"), figures.by_label("hedges", "notional")
    return tuple(Hedge(x[0], x[1], x[2], size, changes.get(x)) for x, size in notionals.items())


def breakdown(figures: Figures, *key: str) -> tuple[Contribution, ...]:
    terms = figures.by_label(*key, "breakdown").items()
    return tuple(Contribution(x.value, x.std_error, x.half_width, *label) for label, x in terms)


def cva_result(figures: Figures, common: Result) -> CvaResult:
    hedges, dva = None, figures.optional("dva")
    if hedged := figures.optional("jump", "hedged"):
        instruments = hedge_instruments(figures)
        spot = tuple(SpotHedge(x[0], x[1], size) for x, size in figures.by_label("hedges", "spot").items())
        hedges = Hedges(instruments, spot, JumpToDefault(figures.one("jump", "unhedged"), hedged))
        common = common if instruments or spot else replace(common, warnings=(*common.warnings, _NO_HEDGES))
    return CvaResult(
        **vars(common),
        npv=figures.one("npv").value,
        cva=figures.one("cva"),
        dva=dva,
        total=figures.optional("total"),
        cva_split=CvaSplit(figures.one("unilateral"), figures.one("dva_of_cva")) if dva else None,
        fca=figures.optional("fca"),
        fba=figures.optional("fba"),
        fva=figures.optional("fva"),
        sensitivities=sensitivities(figures),
        hedges=hedges,
    )


def _change(figures: Figures, *key: str) -> Change:
    return Change(
        **{x: figures.one(*key, x) for x in ("full_revaluation", "first_order", "second_order", "unexplained")},
        time_decay=figures.optional(*key, "time_decay"),
        new_trades=figures.optional(*key, "new_trades"),
        ended_trades=figures.optional(*key, "ended_trades"),
        amended_trades=figures.optional(*key, "amended_trades"),
        breakdown=breakdown(figures, *key),
    )


def _changes(figures: Figures, *key: str) -> Changes:
    dva, fva = (
        _change(figures, *key, x) if (*key, x, "unexplained") in figures.tables else None for x in ("dva", "fva")
    )
    return Changes(**vars(_change(figures, *key, "cva")), dva_change=dva, fva_change=fva)


def explain_result(figures: Figures, common: Result) -> ExplainResult:
    return ExplainResult(**vars(common), **vars(_changes(figures, "change")), cva=figures.one("cva"))


def scenarios_result(figures: Figures, common: Result) -> ScenariosResult:
    """A scenario's key is `scenario`, its position and its name."""
    keys = dict.fromkeys(key[:3] for key in figures.tables if key[0] == "scenario")
    scenarios = tuple(ScenarioChange(name=key[2], **vars(_changes(figures, *key))) for key in keys)
    return ScenariosResult(**vars(common), cva=figures.one("cva"), scenarios=scenarios)
