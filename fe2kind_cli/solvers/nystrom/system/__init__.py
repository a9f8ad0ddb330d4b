"""Systems: each state has its own panels or grid, refined where a bound on the error says so."""
