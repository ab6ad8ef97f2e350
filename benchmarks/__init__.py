"""Speed, memory and cost beside peers. Run `python -m benchmarks --help`."""
