"""Speed, memory and accuracy over HTTP, as ratios within one run. `python -m benchmarks.speed --help`, on Linux."""
