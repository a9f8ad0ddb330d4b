"""Values, integrals and derivatives of a discrete solution, on every kind of operator alike."""
