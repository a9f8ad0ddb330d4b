# Which vital rate matters most to a plant's growth rate, and what a small and a large plant are worth.
# Source: the Oenothera integral projection model of Ellner, Childs and Rees; x and y are log sizes.
# Known answer: the growth rate is 1.0593040382.
problem:
  name: formula
  kernel: (1 - flowers) * survives * grows + flowers * recruits
  domain: [-2.65, 4.5]
  parameters:
    flowers: logistic(flower_base + flower_slope*y)
    survives: logistic(survival_base + survival_slope*y)
    grows: normal_pdf(x, growth_base + growth_slope*y, growth_sd)
    recruits: establishment * exp(seed_base + seed_slope*y) * normal_pdf(x, recruit_size, recruit_sd)
    flower_base: -18
    flower_slope: 6.9
    survival_base: -0.65
    survival_slope: 0.75
    growth_base: 0.96
    growth_slope: 0.59
    growth_sd: 0.67
    establishment: 0.007
    seed_base: 1
    seed_slope: 2.2
    recruit_size: -0.08
    recruit_sd: 0.76
report:
  large_over_small: left_u(3)/left_u(0)   # the left eigenfunction is the reproductive value
sensitivity: all
