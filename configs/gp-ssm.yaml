# The equilibrium density of a state space model whose transition is a fitted Gaussian process.
problem:
  name: gp-ssm
  data_seed: 0           # makes 20 training points by the paper's recipe
  # data: training.csv   # or your own inputs and outputs, relative to this file
  # columns: [x, z]      # which columns, if the table has more than two
  length_scale: 3.59
  signal_sd: 4.21
  noise_variance: 1
solver: nystrom
# solver: {name: wgf, scheme: balanced}   # or the paper's gradient flow, in place of the line above
seed: 1
