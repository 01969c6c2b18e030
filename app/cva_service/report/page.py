"""A result as one self-contained web page."""

from typing import Any

from cva_service.report import content
from cva_service.report.greeks import views
from cva_service.report.html import render

_LEADING_TRADES = 12


def report_html(result: dict[str, Any], request: dict[str, Any] | None = None) -> str:
    """Any kind of result. With its request, the page also says whose netting set it is, and on what date.

    It can take seconds, so keep it off an event loop. It is safe to call from several threads.
    """
    # Matplotlib takes half a second to import, which no other command or route should pay.
    from cva_service.report import charts, panels

    currency = result["currency"]
    # Six names in five currencies make hundreds of blocks; the views that start folded get fewer of them.
    greeks = [
        {
            "title": f"Change in {view.title}" if "incremental_cva" in result else view.title,
            "totals": content.totals(view, currency),
            "ladders": panels.ladders(view, currency, most_charts=4 if folded else 24),
            "gammas": panels.heat_maps(view, currency, most=4 if folded else 12),
        }
        for folded, view in enumerate(views(result.get("sensitivities", [])))
    ]
    trades = len(result.get("allocation") or [])
    return render(
        "report.html",
        title=content.title(result),
        subject=content.subject(request) if request else "",
        currency=currency,
        run=content.run_line(result),
        headlines=content.headlines(result),
        split=content.split_line(result),
        warnings=result["warnings"],
        summaries=content.summaries(result),
        scenarios=[content.breakdown(each["name"], each, currency) for each in result.get("scenarios", [])],
        greeks=greeks,
        profile=result.get("exposure") and (charts.profile(result["exposure"]), content.exposure(result)),
        hedges=content.hedges(result),
        allocation=trades and content.allocation(result, _LEADING_TRADES),
        all_trades=trades > _LEADING_TRADES and content.allocation(result),
        calibrations=content.calibrations(result),
    )
