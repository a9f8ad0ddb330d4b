# A design table for EWMA charts: for each smoothing weight, the limit that gives a run length of 500.
# Source: Lucas and Saccucci (1990), Technometrics 32, table 3.
# Known answer: L = 2.615, 2.814, 2.998 and 3.071.
problem:
  name: formula
  parameters:
    r: 0.1                           # the smoothing weight
    L: 3                             # the control limit, in standard deviations of the statistic
    h: L*sqrt(r/(2 - r))
  kernel: normal_pdf(y, (1 - r)*x, r)
  forcing: 1
  domain: [-h, h]
report:
  run_length: u(0)
find: {parameter: L, between: [2, 4], so_that: run_length = 500}
sweep:
  problem.parameters.r: [0.05, 0.1, 0.25, 0.5]
