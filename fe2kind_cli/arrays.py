"""Array types, and the least size that is divided by.

Inside the package a set of n points in d dimensions has the shape (d, n).
"""

from typing import Any

from numpy.typing import NDArray

# The element types are loose because NumPy's stubs lose them in most arithmetic.
Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]
Scalar = Any  # a float, or in a complex equation a complex number


TINY = 1e-300  # added to a size that may be 0, so that a quotient by it, or its logarithm, stays finite
