"""Speed, memory and accuracy, measured beside the peers. Run as `python -m benchmarks.NAME`."""
