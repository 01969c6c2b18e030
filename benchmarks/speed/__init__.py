"""Speed and memory, as ratios within one run. `python -m benchmarks.speed [PART ...]`, or `make bench` for all."""
