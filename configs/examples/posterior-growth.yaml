# How sure is a population's growth rate, given the uncertainty of the regressions that its model is made of?
# Source: the monocarpic plant of Ellner, Childs and Rees (2016), Data-driven Modelling of Structured Populations.
# The laws are our own, and stand for a fit's posterior. With the draws of one, write uncertain: {draws: posterior.csv}.
problem:
  name: formula
  parameters:
    survival: -0.65                  # the intercept of survival's logit
    slope: 0.59                      # of next year's size on this year's
    flowers: logistic(-18 + 6.9*y)
    grows: (1 - flowers)*logistic(survival + 0.75*y)*normal_pdf(x, 0.96 + slope*y, 0.67)
    seeds: 0.007*flowers*exp(1 + 2.2*y)*normal_pdf(x, -0.08, 0.76)
  kernel: grows + seeds
  domain: [-2.65, 4.5]
report: {growth: eigenvalue}
uncertain:
  laws:
    survival: {name: normal, mean: -0.65, sd: 0.06}
    slope: {name: normal, mean: 0.59, sd: 0.015}
  count: 1000
seed: 1
