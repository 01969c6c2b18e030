"""`python -m benchmarks.service.fuzz [SEED] [EXAMPLES]`: every phase of Schemathesis, against the real engine."""

import json
import sys
import tempfile
from copy import deepcopy
from pathlib import Path
from typing import Any

from benchmarks.service.common import real_sized
from tests.service.api.test_openapi import DOCUMENT, schemathesis
from tests.service.running import serve


def with_real_sized_examples() -> dict[str, Any]:
    """The OpenAPI document, with a corporate and a fund among the examples of each route that takes JSON."""
    document = deepcopy(DOCUMENT)
    for profile in ("corporate", "fund"):
        for path, request in real_sized(profile, 1).items():
            content = document["paths"][path]["post"]["requestBody"]["content"]["application/json"]
            content["examples"][profile] = {"value": request}
    return document


def main(seed: str = "1", examples: str = "50") -> None:
    with tempfile.TemporaryDirectory() as directory, serve(directory) as service:
        (file := Path(directory, "openapi.json")).write_text(json.dumps(with_real_sized_examples()))
        done = schemathesis(service.url, directory, "--seed", seed, "--max-examples", examples, file=file)
        print(done.stdout, done.stderr)
        # A job can fail after its request has been answered 202, where Schemathesis does not see it.
        raised = service.events("step raised") + service.events("request raised")
        for line in raised:
            print(line["exception"], *line["stack"][-4:], sep="\n  ")
    sys.exit(done.returncode or bool(raised))


if __name__ == "__main__":
    main(*sys.argv[1:])
