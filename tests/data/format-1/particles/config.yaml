problem:
  name: gp-ssm
  data:
    inputs: [1.369617, -2.302133, -4.590265, -4.834724, 3.132702, 4.127556, 1.066358, 2.294966, 0.43625, 4.350724,
      3.158536, -4.972615, 3.574043, -4.664144, 2.296554, -3.243444, 3.631789, 0.414612, -2.002881, -0.773128]
    outputs: [-0.718228, 5.189919, -9.425326, -5.0144, 3.488564, -1.408571, -3.719523, -5.082134, -2.238612, -0.9911,
      -6.096547, -8.215354, -2.179532, -3.594098, 0.598898, -1.317019, -4.701735, -0.598814, 2.636648, 7.188364]
  columns: null
  data_seed: 0
  data_points: 20
  data_noise_sd: 5.0
  length_scale: 3.59
  signal_sd: 4.21
  noise_variance: 1.0
  domain: ['-inf', inf]
solver:
  name: wgf
  scheme: fixed-point
  renew: true
  particles: 200
  steps: 64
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
seed: 1
