"""The estimator for grids and shapes: the gap between successive solutions, with all that no gap can show."""
