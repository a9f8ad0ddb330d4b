# The average run length of a one-sided CUSUM chart, whose statistic has an atom at zero.
# The equation is Page's (Biometrika, 1954). For k = 0.5 and h = 4 the tables give 335.
problem:
  states:
    zero: discrete
    above: [0, h]
  parameters: {k: 0.5, h: 4, shift: 0}
  forcing: {zero: 1, above: 1}
  kernel:                  # a run length looks forward: x is where the chart is, and y where it goes
    zero from zero: normal_cdf(k, shift, 1)
    zero from above: normal_pdf(y + k, shift, 1)
    above from zero: normal_cdf(k - x, shift, 1)
    above from above: normal_pdf(y - x + k, shift, 1)
report:
  run_length: zero
  with_head_start: above(h/2)
