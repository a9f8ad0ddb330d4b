problem:
  name: gaussian-toy
  lambda: 0.3
  beta: 0.5
  dimension: 1
solvers:
- name: nystrom
  tolerance: null
  nodes: null
  rule: gauss
  least_squares: null
  interval: null
- name: wgf
  scheme: paper
  renew: null
  particles: 30
  steps: 60
  step_size: 0.05
  alpha: 0.0
  eta: 0.0
  reference:
    name: flat
    mean: null
    sd: null
    low: null
    high: null
    sampling: random
  init: null
  summation: auto
  precision: 0.005
  snapshots: 0
sweep:
  problem.lambda: [0.3, 0.6]
replicates: 2
seed: 1
