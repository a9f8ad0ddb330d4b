# A random field on a plate with a hole, with as many modes as hold 90% of its variance.
# For your own shape, write {mesh: part.msh} or {points: sites.csv} as the domain.
# Source: Matern's covariance. Known answer: the variance of all modes together is the area, 2 - pi/16.
problem:
  name: formula
  kernel: matern(norm(x - y)/0.4, 1.5)
  domain:
    box: [[-1, 1], [-0.5, 0.5]]
    where: norm(x - [0.3, 0]) > 0.25
  explained: 0.9
