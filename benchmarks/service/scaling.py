"""`python -m benchmarks.service.scaling`: one large job on one worker and on two, each pinned to a core (Linux)."""

import os
import statistics
from functools import partial

from benchmarks.service.common import engine_rig, one_swap, timed, wait_until_idle
from tests.service.running import stop

PATHS = 2**24
TARGET = 1.7


def main() -> None:
    first, second = (partial(os.sched_setaffinity, 0, {core}) for core in sorted(os.sched_getaffinity(0))[:2])
    runs: dict[int, list[tuple[float, str]]] = {1: [], 2: []}
    with engine_rig(0) as parts:
        parts.start_worker(before=first)
        for _ in range(3):  # In turns, so that a drift in the machine's speed touches both alike.
            other = parts.start_worker(before=second)
            timed(parts, one_swap(PATHS))
            wait_until_idle(parts)
            runs[2].append(timed(parts, one_swap(PATHS)))
            stop(other)
            runs[1].append(timed(parts, one_swap(PATHS)))
    one, two = (statistics.median(seconds for seconds, _ in runs[count]) for count in (1, 2))
    print(f"{PATHS} paths: one worker {one:.2f} s, two {two:.2f} s, {one / two:.2f} times as fast")
    assert len({figures for _, figures in runs[1] + runs[2]}) == 1, "the figures differ"
    print("the figures are identical")
    assert one / two >= TARGET


if __name__ == "__main__":
    main()
