# The equilibrium of a population in a patch, whose offspring disperse and compete: an integrodifference equation.
# Source: Kot and Schaffer (1986), Mathematical Biosciences 80, who give the smallest patch that can hold one.
# Known answer: it dies out below length = 2 atan(1/√(R - 1))/√(R - 1) = 0.8704197514.
problem:
  name: formula
  parameters:
    R: 3                             # offspring of each adult, where there is no crowding
    length: 2                        # of the patch, in mean distances of dispersal
  equation: u(x) = integral(laplace_pdf(x, y, 1)*R*u(y)/(1 + u(y)))
  domain: [-length/2, length/2]
report:
  population: integral(u(x))
follow: {parameter: length, between: [3, 0.5]}
