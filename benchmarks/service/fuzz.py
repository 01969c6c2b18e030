"""`python -m benchmarks.service.fuzz [SEED] [EXAMPLES]`: every phase of Schemathesis, against the real engine."""

import sys
import tempfile

from tests.service.api.test_openapi import schemathesis
from tests.service.running import serve


def main(seed: str = "1", examples: str = "50") -> None:
    with tempfile.TemporaryDirectory() as directory, serve(directory) as service:
        done = schemathesis(service.url, directory, "--seed", seed, "--max-examples", examples)
        print(done.stdout, done.stderr)
        # A job can fail after its request has been answered 202, where Schemathesis does not see it.
        raised = service.events("step raised") + service.events("request raised")
        for line in raised:
            print(line["exception"], *line["stack"][-4:], sep="\n  ")
    sys.exit(done.returncode or bool(raised))


if __name__ == "__main__":
    main(*sys.argv[1:])
