"""Servers on loopback with no Docker, for the demo, the tests and the benchmarks."""
