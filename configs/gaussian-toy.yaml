# The paper's toy: an autoregressive kernel whose solution is the standard normal density.
problem:
  name: gaussian-toy
  lambda: 0.5          # from 0 to 1; 1 means no forcing
  beta: 0.5            # the kernel's correlation is exp(-beta)
  dimension: 1
solver:
  name: wgf
  particles: 1000
  summation: compiled  # direct sums; leave it out, or use mesh, for very many particles
seed: 1
