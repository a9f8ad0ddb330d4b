"""The pair sums behind one interface: `numpy`, `compiled` and `mesh`."""
