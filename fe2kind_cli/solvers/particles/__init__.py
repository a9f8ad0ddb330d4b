"""What `smc` and `wgf` share: their common settings, the trace of a run, and its conclusion."""
