# Your own equation: u(x) = forcing(x) + lambda * integral of kernel(x, y) u(y) dy.
# As it stands this is Love's equation for a capacitor of two discs, with u(0) = 1.91903.
problem:
  name: formula
  parameters:                       # optional: numbers, vectors, matrices, or formulas in x and y
    gap: 1
  kernel: gap/(gap^2 + (x - y)^2)   # y is the variable of integration
  forcing: 1                        # leave it out for an eigenproblem, and ask for `modes: 5`
  lambda: 1/pi
  domain: [-1, 1]                   # ends may be -inf and inf; [[0, 1], [0, 2]] is a rectangle
# solver: nystrom                   # or smc, wgf, rjmcmc; left out, a suitable one is chosen
