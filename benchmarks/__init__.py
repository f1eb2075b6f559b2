"""Speed and memory beside peers, in one run. `make bench` runs them; docs/performance.md has the results."""
