"""Shapes, and kernels of x - y on boxes: an operator is refined as a whole until two levels agree."""
