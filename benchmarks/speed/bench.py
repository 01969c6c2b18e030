"""What the parts of one run share: its options, a warm service, and the paths that each profile needs."""

import tempfile
from contextlib import ExitStack
from functools import cached_property, partial

from benchmarks.counterparties import counterparty
from benchmarks.speed.timing import fewest_paths, post
from tests.service.running import START_SECONDS, serve, until

TARGETS = {"corporate": 0.001, "fund": 0.0025, "bank": 0.0025}
"""Standard errors, as shares of the CVA."""


def await_spare(service):
    """The worker's second calculator warms up after the service is ready, and takes a core while it does."""
    until(lambda: len(service.events("calculator ready")) >= 2, START_SECONDS, "the spare")


class Bench:
    def __init__(self, options):
        self.options = options
        self._stack, self._paths = ExitStack(), {}

    def close(self):
        self._stack.close()

    @cached_property
    def service(self):
        """`cva serve` with one worker."""
        service = self._stack.enter_context(serve(self._stack.enter_context(tempfile.TemporaryDirectory())))
        await_spare(service)
        return service

    def at_most(self, paths):
        return min(paths, self.options.max_paths)

    def fewest_paths(self, request, target):
        return fewest_paths(self.service, request, target, self.options.max_paths)

    def paths(self, profile, seed=1):
        if (profile, seed) not in self._paths:
            self._paths[profile, seed] = self.fewest_paths(counterparty(profile, seed), TARGETS[profile])
        return self._paths[profile, seed]

    def call(self, request, paths, change=None):
        """`change` makes each call's request from the given one."""
        if change:
            return lambda: post(self.service, change(request), paths=paths)
        return partial(post, self.service, request, paths=paths)
