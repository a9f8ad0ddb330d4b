"""Source generation for Numba, and the cache of what it compiles."""
