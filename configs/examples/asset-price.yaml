# The price of a claim to dividends, as a multiple of the present dividend, when their growth follows an autoregression.
# Source: Burnside (1998), Journal of Economic Dynamics and Control 22, who gives the ratio as a series.
# Known answer: that series sums to 13.4070273216 at x = 0.
problem:
  name: formula
  parameters:
    beta: 0.96                       # the discount factor
    risk: 3                          # relative risk aversion
    trend: 0.018                     # growth is trend + x
    rho: 0.8
    sd: 0.012
  kernel: beta*exp((1 - risk)*(trend + y))*normal_pdf(y, rho*x, sd)
  forcing: beta*exp((1 - risk)*(trend + rho*x) + ((1 - risk)*sd)^2/2)    # the integral of the kernel
  domain: [-inf, inf]
report:
  ratio: u(0)
  in_a_slump: u(-0.04)
