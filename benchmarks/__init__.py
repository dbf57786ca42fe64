"""Speed and accuracy measurements. `python -m benchmarks` writes docs/performance.md."""
