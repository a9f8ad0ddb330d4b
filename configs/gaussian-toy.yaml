# The paper's toy, by its gradient flow: an autoregressive kernel whose solution is the standard normal density.
problem:
  name: gaussian-toy
  lambda: 0.5          # from 0 to 1; 1 means no forcing
  beta: 0.5            # the kernel's correlation is exp(-beta)
  dimension: 1
solver:
  name: wgf
  scheme: balanced     # the flow; `paper` is Algorithm 1 to the letter. `solver: smc` is faster, and no flow
  particles: 500
  steps: 2000          # left out, it stops when the standard errors are small
  init: {name: normal, mean: 0, sd: 0.1}   # far from the solution, so that the objective has a way to fall
seed: 1
