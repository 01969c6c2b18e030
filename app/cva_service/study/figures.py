"""The paper's six figures, with our default sampling beside its estimators."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cva_service.study.experiment import Key, Outcome

_COLOURS = ("#f2b279", "#d9730d", "#9cc3e6", "#2f6fb0", "#222222", "#1a9850")
_CREDIT, _RATE = "credit/INDUSTRIAL-BA/", "rate/ESTR/"


def _pillars(outcome: Outcome, measure: str) -> list[Key]:
    return [key for key, row in outcome.rows.items() if key[0] == measure and not key[1].endswith("parallel")]


def _panel(axes: Axes, outcomes: Sequence[Outcome], keys: Sequence[Key], show: str, title: str) -> None:
    """`show` is `value`, `half_width` or `cost`. One series per method, side by side at each key."""
    if show == "cost":  # a row that is zero by construction has only rounding for its variance
        keys = [key for key in keys if key in outcomes[-1].rows]
    for place, (outcome, colour) in enumerate(zip(outcomes, _COLOURS, strict=True)):
        x = np.arange(len(keys)) + 0.12 * (place - (len(outcomes) - 1) / 2)
        values, widths = (
            [outcome.rows.get(key, {}).get(field, 0.0) for key in keys] for field in ("value", "half_width")
        )
        style = {"color": colour, "label": outcome.method.label, "marker": "o", "markersize": 3.5, "linestyle": "none"}
        if show == "value":
            axes.errorbar(x, values, widths, linewidth=1, **style)  # type: ignore[arg-type]
        else:
            heights = [outcome.cost(key) for key in keys] if show == "cost" else [w or np.nan for w in widths]
            axes.semilogy(x, heights, **style)
    if show == "value":
        _zoom(axes, outcomes, keys)
    axes.set_xticks(range(len(keys)), [key[1].rpartition("/")[2] for key in keys])
    axes.set_xlim(-0.6, len(keys) - 0.4)
    axes.set_title(title, fontsize=10, loc="left")
    axes.grid(axis="y", color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)


def _zoom(axes: Axes, outcomes: Sequence[Outcome], keys: Sequence[Key]) -> None:
    """The bands of 1 bp bumps would flatten all the others, so they may run off the panel."""
    rows = [x.rows[key] for x in outcomes if x.method.bump_bp != 1 for key in keys if key in x.rows]
    ends = [row["value"] + sign * row["half_width"] for row in rows for sign in (-1, 1)]
    margin = 0.25 * (max(ends) - min(ends))
    axes.set_ylim(min(ends) - margin, max(ends) + margin)


def _figure(title: str, outcomes: Sequence[Outcome], panels: Sequence[tuple[Sequence[Key], str, str]]) -> Figure:
    side = 1 if len(panels) == 1 else 2
    figure = Figure(figsize=(10, 2.6 * side + 1.4), layout="constrained")
    figure.suptitle(title)
    for axes, panel in zip(figure.subplots(side, side, squeeze=False).flat, panels, strict=True):
        _panel(axes, outcomes, *panel)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def figures(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, Figure]]:
    """File names and figures."""
    first, second = ([x for x in outcomes if x.method.order == order] for order in (1, 2))
    credit = _pillars(first[-1], "credit_delta")
    rates = [key for key in _pillars(first[-1], "rate_delta") if key[1].endswith("Y")]
    panels = [
        (keys, show, f"{name}{detail}")
        for show, detail in (("value", ", with 98% bands"), ("half_width", ": half-width"))
        for keys, name in ((credit, "Credit spreads"), (rates, "Zero rates at whole years"))
    ]
    yield "delta-results", _figure("Delta, EUR per bp", first, panels)
    yield "delta-efficiency", _figure("Credit delta: variance × time", first, [(credit, "cost", "(EUR/bp)² × seconds")])

    names = [key[1] for key in credit]
    for file, measure, stem, other in (
        ("cross", "cross_gamma", _RATE, "rate"),
        ("gamma", "credit_gamma", _CREDIT, "spread"),
    ):
        cuts = [
            ([(measure, name, stem + pillar) for name in factors], f"{label} × {pillar} {other}")
            for factors, label in (([_CREDIT + "parallel"], "Parallel spread"), (names, "Each spread"))
            for pillar in ("parallel", "10Y")
        ]
        title = measure.replace("_", " ").capitalize()
        for kind, show, unit in (
            ("results", "value", "EUR per bp², with 98% bands"),
            ("efficiency", "cost", "variance × time"),
        ):
            yield f"{file}-{kind}", _figure(f"{title}: {unit}", second, [(keys, show, name) for keys, name in cuts])
