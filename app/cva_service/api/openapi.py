"""Prints the OpenAPI document. `make openapi` writes it to openapi/openapi.json."""

import json
import sys

from fastapi import FastAPI

from cva_service.api.app import create_app
from cva_service.settings import Settings


def openapi_text(app: FastAPI) -> str:
    return json.dumps(app.openapi(), indent=1, ensure_ascii=False) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(openapi_text(create_app(Settings(root_path=""), "redis://")).encode())
