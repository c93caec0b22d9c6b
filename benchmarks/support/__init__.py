"""What the benchmarks share. No benchmark imports another."""
