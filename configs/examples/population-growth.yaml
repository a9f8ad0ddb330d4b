# The growth rate and the stable size distribution of a plant population; x and y are log sizes.
# Source: the Oenothera integral projection model of Ellner, Childs and Rees.
# Known answer: the eigenvalue, which is the yearly growth rate, is 1.0593040382.
problem:
  name: formula
  parameters:
    flowers: logistic(-18 + 6.9*y)   # a plant that flowers dies
    survives: logistic(-0.65 + 0.75*y)
    grows: (1 - flowers) * survives * normal_pdf(x, 0.96 + 0.59*y, 0.67)
    recruits: 0.007 * flowers * exp(1 + 2.2*y) * normal_pdf(x, -0.08, 0.76)
  kernel: grows + recruits
  domain: [-2.65, 4.5]
report:
  growth_rate: eigenvalue
  share_flowering: integral(flowers*u(x))
