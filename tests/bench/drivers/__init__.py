"""The measurements behind docs/performance.md. tests/bench/run is their command."""
