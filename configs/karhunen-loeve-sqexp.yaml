# The first eigenfunction of the squared exponential covariance exp(-((x - y)/length_scale)^2).
problem:
  name: karhunen-loeve-sqexp
  length_scale: 1
  domain: [-1, 1]
  modes: 1             # nystrom finds many; particles find the first
solver: nystrom
# solver: {name: wgf, scheme: balanced}   # or the paper's gradient flow, in place of the line above
seed: 1
