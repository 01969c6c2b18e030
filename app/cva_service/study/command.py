"""`cva study`."""

import csv
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Column, Table


def study(
    out: Annotated[Path, typer.Option(help="Folder for the six figures and the tables.", file_okay=False)] = Path(
        "study"
    ),
    paths: Annotated[int, typer.Option(help="Paths for each run.", min=4096, max=2**24)] = 131072,
    seed: Annotated[int, typer.Option(help="Seed of every run.", min=0, max=2**63 - 1)] = 1,
) -> None:
    """Repeat the paper's comparison of estimators, with our default sampling beside them."""
    from cva_service.study import experiment, figures

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise typer.BadParameter(f"cannot make this folder: {error.strerror}", param_hint="--out") from None
    outcomes = []
    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as progress:
        bar = progress.add_task("", total=len(experiment.METHODS))
        for method in experiment.METHODS:
            progress.update(bar, description=f"{method.label:14}")
            outcomes.append(experiment.run(method, paths, seed))
            progress.advance(bar)

    for name, figure in figures.figures(outcomes):
        figure.savefig(out / f"{name}.png", dpi=90)
    gains = list(experiment.gains(outcomes))
    _write(out / "gains.csv", [asdict(gain) for gain in gains])
    rows = [{"method": x.method.label, "seconds": x.seconds, **row} for x in outcomes for row in x.rows.values()]
    _write(out / "estimates.csv", rows)

    figures_shown = (Column(name, justify="right") for name in ("Parallel", "Least", "Median", "Most", "Paper"))
    title = "Times lower variance × time (least, median and most: over credit pillars)"
    table = Table("Measure", "Comparison", *figures_shown, title=title, box=None, pad_edge=False, padding=(0, 0, 0, 1))
    for gain in gains:
        ratios = (f"{float(f'{x:.2g}'):,.12g}" for x in (gain.parallel, gain.least, gain.median, gain.most))
        comparison = f"{gain.method} / {gain.over}" if gain.claimed else "stratified / plain"
        table.add_row(gain.measure, comparison, *ratios, f"{gain.claimed:,}" if gain.claimed else "")
    Console().print(table)
    typer.echo(f"Figures and tables are in {out}")


def _write(path: Path, rows: list[dict[str, object]]) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
