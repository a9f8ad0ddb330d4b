"""What the Monte Carlo solvers share: draws from the equation, a pilot run, and averages with standard errors."""
