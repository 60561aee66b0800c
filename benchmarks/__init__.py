"""qmonitor beside tuned plain QuTiP. Run `make bench`; docs/performance.md has the method."""
