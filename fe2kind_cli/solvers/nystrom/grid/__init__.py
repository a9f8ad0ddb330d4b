"""Several dimensions: grids that follow the solution, made finer until two in a row agree."""
