"""The benchmark that scripts/bench runs; corefs-benchmarks(7) has the method."""
