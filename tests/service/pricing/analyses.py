"""Runs an analysis as a worker does, and checks its result against the schema."""

from cva_service.pricing.build import task
from cva_service.schemas import analyses
from cva_service.tasks import complete

SCHEMAS = {
    "explain": (analyses.ExplainRequest, analyses.ExplainResult),
    "scenarios": (analyses.ScenariosRequest, analyses.ScenariosResult),
    "what_if": (analyses.WhatIfRequest, analyses.WhatIfResult),
}


def run(kind, request, **fields):
    asked, answer = SCHEMAS[kind]
    return answer.model_validate(complete(task(kind, asked.model_validate({"request": request} | fields))))
