"""The OpenAPI file is current, complete and true."""

import json
import re
import subprocess
import sys

from cva_service.api.app import create_app
from cva_service.api.openapi import openapi_text
from cva_service.settings import Settings
from tests.service.running import ROOT, service  # noqa: F401

FILE = ROOT / "openapi" / "openapi.json"
DOCUMENT = json.loads(FILE.read_text(encoding="utf-8"))
OPERATIONS = [operation for methods in DOCUMENT["paths"].values() for operation in methods.values()]


def schemathesis(url, directory, *options, file=FILE):
    command = [sys.executable, "-m", "schemathesis.cli", "--config-file", ROOT / "tests/service/schemathesis.toml"]
    command += ["run", file, "--url", url, "--no-color", "--generation-database", "none"]
    command += ["--header", "Prefer: wait=5", "--suppress-health-check", "all", "--request-timeout", "120", *options]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=3000)


def test_the_file_is_not_stale():
    is_current = FILE.read_text(encoding="utf-8") == openapi_text(create_app(Settings(), "redis://"))
    assert is_current, "run `make openapi`"


def test_every_field_parameter_and_operation_has_a_description():
    schemas = DOCUMENT["components"]["schemas"]
    fields = {f"{name}.{key}": field for name in schemas for key, field in schemas[name].get("properties", {}).items()}
    for operation in OPERATIONS:
        fields[operation["operationId"]] = operation
        fields |= {f"{operation['operationId']}.{given['name']}": given for given in operation.get("parameters", ())}
    assert len(fields) > 200
    # Pydantic leaves out a field's description where it is the same as that of its type.
    types = {name: schemas.get(field.get("$ref", "").rpartition("/")[2], {}) for name, field in fields.items()}
    assert [name for name, field in fields.items() if not (types[name] | field).get("description")] == []


def test_every_reference_resolves_and_every_error_is_a_problem():
    names = set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(DOCUMENT)))
    assert names == set(DOCUMENT["components"]["schemas"])
    errors = [reply for each in OPERATIONS for status, reply in each["responses"].items() if status >= "400"]
    assert {media_type for reply in errors for media_type in reply["content"]} == {"application/problem+json"}


def test_swagger_ui_is_served_from_this_host_alone(service):
    page = service.http.get("/docs")
    assert "://" not in page.text
    assert '"validatorUrl": null' in page.text
    assert page.headers["content-security-policy"].startswith("default-src 'self'")
    assets = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert [service.status(path) for path in assets] == [200] * 3


def test_the_description_that_is_served_is_not_stale(service):
    assert service.http.get("/openapi.json").json() == DOCUMENT


def test_schemathesis_finds_no_500_and_no_reply_that_breaks_the_schema(service, tmp_path):
    done = schemathesis(service.url, tmp_path, "--phases", "fuzzing", "--max-examples", "8", "--seed", "1")
    assert done.returncode == 0, done.stdout + done.stderr
