problem:
  name: gaussian-toy
  lambda: 0.5
  beta: 0.5
  dimension: 1
solvers:
- name: wgf
  scheme: auto
  renew: null
  particles: 40
  steps: 60
  step_size: null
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
sweep: {}
replicates: 2
seed: 1
