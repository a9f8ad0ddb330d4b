# When should a worker stop searching and accept a wage, if offers follow an autoregression in their logarithm?
# Source: McCall (1970), Quarterly Journal of Economics 84; the parameters are those of QuantEcon's lecture on it.
# Known answer: the lowest wage to accept is 2.10245505141.
problem:
  name: formula
  parameters:
    beta: 0.99                       # the discount factor
    benefit: 1                       # for each period without work
    accept(w): exp(w)/(1 - beta)     # the value of the wage exp(w) for ever
  equation: u(x) = benefit + beta*integral(normal_pdf(y, 0.9*x, 0.2)*max(accept(y), u(y)))
  domain: [-inf, inf]
report:
  lowest_wage: exp(root(u(x) - accept(x), -2, 2))    # u(x) is the value of turning down the offer exp(x)
