"""Benchmarks. Each compares things within one run, so its ratios carry over to other machines better than its times."""
