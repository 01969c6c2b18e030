"""Charts, as `data:` addresses of SVG images. In an `<img>`, an SVG is walled off from the page."""

import base64
import io
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cva_engine.core.arrays import Floats
from cva_service.report.formats import Estimate, is_noise, printable

POSITIVE, NEGATIVE, MUTED, INK, RULE = "#3b76a8", "#c8683f", "#c9ced6", "#4a5564", "#e6e9ee"

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "cva",
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.edgecolor": MUTED,
    "axes.axisbelow": True,
    "grid.color": RULE,
    "xtick.color": INK,
    "ytick.color": INK,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "legend.labelcolor": INK,
}
# Matplotlib's settings and font caches are global, so one chart is drawn at a time.
_DRAWING = threading.Lock()
_WIDE, _NARROW = 11.6, 4.0


@dataclass(frozen=True)
class Chart:
    image: str
    narrow: str | None = None
    """For a phone, on which `image` would shrink too far."""


def ladder(pillars: Sequence[str], estimates: Sequence[Estimate]) -> Chart:
    """Bars with error bars. Those that cannot be told from zero are grey."""

    def draw(axes: Axes) -> None:
        places = np.arange(len(pillars))
        values, half_widths = _values(estimates)
        colours = [MUTED if is_noise(each) else POSITIVE if each["value"] > 0 else NEGATIVE for each in estimates]
        axes.bar(places, values, width=0.7, color=colours)
        cap = 2.5 if len(pillars) <= 40 else 0
        axes.errorbar(
            places, values, half_widths, fmt="none", ecolor="#1c2530", elinewidth=0.8 if cap else 0.4, capsize=cap
        )
        margin = max(0.6, (7 - len(pillars)) / 2)
        axes.set_xlim(-margin, len(pillars) - 1 + margin)
        _pillar_ticks(axes, pillars)
        _amount_axis(axes)

    return Chart(_chart(draw, 4.6, 1.9))


def profile(points: Sequence[Mapping[str, Any]], pfe: str) -> Chart:
    """EE, ENE and PFE through time, each in its band."""

    def draw(axes: Axes) -> None:
        days = date2num([date.fromisoformat(str(point["date"])) for point in points])
        for field, label, colour, dashes in (
            ("pfe", f"Potential future exposure ({pfe})", INK, "--"),
            ("ee", "Expected exposure, discounted", POSITIVE, "-"),
            ("ene", "Expected negative exposure, discounted", NEGATIVE, "-"),
        ):
            values, half_widths = _values([point[field] for point in points])
            marker = "o" if len(points) < 15 else ""
            axes.plot(days, values, color=colour, ls=dashes, lw=1.4, marker=marker, ms=3, label=label)
            axes.fill_between(days, values - half_widths, values + half_widths, color=colour, alpha=0.2, lw=0)
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7 if _is_narrow(axes) else 14))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        axes.margins(x=0.01)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=1 if _is_narrow(axes) else 3, borderaxespad=0.2)
        _amount_axis(axes)

    return Chart(_chart(draw, _WIDE, 3.1), _chart(draw, _NARROW, 3.4))


def heat_map(down: Sequence[str], across: Sequence[str], values: Floats, noise: np.ndarray) -> Chart:
    """A matrix too large to print cell by cell. Cells in `noise` are grey."""

    def draw(axes: Axes) -> None:
        shown = np.ma.masked_array(values, noise)
        limit = float(np.abs(shown.filled(0.0)).max()) or 1.0
        colours = LinearSegmentedColormap.from_list("", [NEGATIVE, "white", POSITIVE]).with_extremes(bad=RULE)
        image = axes.imshow(shown, cmap=colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="none")
        axes.figure.colorbar(image, fraction=0.03, pad=0.01, format=FuncFormatter(_compact)).outline.set(visible=False)
        _pillar_ticks(axes, across, 28 if _is_narrow(axes) else 110)
        step = -(-len(down) // 25)
        axes.set_yticks(range(0, len(down), step), [printable(pillar) for pillar in down[::step]])

    height = min(6.0, 1.4 + 0.22 * len(down))
    return Chart(_chart(draw, _WIDE, height), _chart(draw, _NARROW, height))


def _is_narrow(axes: Axes) -> bool:
    return axes.figure.bbox.width <= _NARROW * axes.figure.dpi


def _chart(draw: Callable[[Axes], None], width: float, height: float) -> str:
    out = io.BytesIO()
    with _DRAWING, matplotlib.rc_context(_STYLE):
        figure = Figure((width, height))
        # Fixed margins: a layout engine would draw everything twice.
        axes = figure.add_axes((0.8 / width, 0.3 / height, 1 - 0.9 / width, 1 - 0.4 / height))
        draw(axes)
        bottom = 0.7 if any(label.get_rotation() for label in axes.get_xticklabels()) else 0.3
        top = (0.7 if _is_narrow(axes) else 0.35) if axes.get_legend() else 0.1
        for each in figure.axes:
            box = each.get_position(original=True)
            shift = 0.5 / width * (len(figure.axes) - 1)
            left, span = (box.x0, box.width - shift) if each is axes else (box.x0 - shift, box.width)
            each.set_position((left, bottom / height, span, 1 - (bottom + top) / height))
        figure.savefig(out, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return "data:image/svg+xml;base64," + base64.b64encode(out.getvalue()).decode()


def _values(estimates: Sequence[Estimate]) -> tuple[Floats, Floats]:
    return np.array([each["value"] for each in estimates]), np.array([each["half_width"] for each in estimates])


def _pillar_ticks(axes: Axes, pillars: Sequence[str], room: int = 56) -> None:
    """Labels as many pillars as fit in `room` characters, slanted if they are long."""
    longest = max(map(len, pillars))
    slanted = longest > 4 and (longest + 1) * len(pillars) > room
    step = -(-len(pillars) * (4 if slanted else longest + 1) // room)
    style: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(range(0, len(pillars), step), [printable(pillar) for pillar in pillars[::step]], **style)


def _amount_axis(axes: Axes) -> None:
    axes.axhline(0, color=INK, lw=0.6)
    axes.grid(axis="y")
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(_compact))


def _compact(value: float, _: int | None) -> str:
    size, suffix = next((unit for unit in ((1e9, "bn"), (1e6, "m")) if abs(value) >= unit[0]), (1, ""))
    return f"{round(value / size, 12):z,.6g}{suffix}".replace("-", "−")
