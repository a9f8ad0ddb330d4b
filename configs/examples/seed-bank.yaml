# A plant with a seed bank: its growth rate, reproductive values and elasticities.
# The rates are made up. Size is the logarithm of the leaf area. The growth rate is 1.02432.
problem:
  states:
    plant: [0, 8]
    seeds: discrete
  parameters:
    growth: 0.75           # next year's size follows this year's with this slope
    germination: 0.3       # of the seeds, fresh or buried, each spring
    seed_survival: 0.6
    establishment: 0.08    # of the seeds that germinate
    survives: logistic(-1.2 + 0.55*y)
    seeds_made: logistic(-7 + 1.4*y)*exp(1 + 0.55*y)
    seedling: establishment*truncated_normal_pdf(x, 1.5, 0.6, 0, 8)
  kernel:
    plant from plant: survives*truncated_normal_pdf(x, 1.4 + growth*y, 0.7, 0, 8) + seeds_made*germination*seedling
    seeds from plant: seeds_made*(1 - germination)*seed_survival
    plant from seeds: germination*seedling
    seeds from seeds: (1 - germination)*seed_survival
report:
  seeds_per_plant: seeds/integral(plant(x))
  seedling_in_seeds: left_plant(1.5)/left_seeds    # reproductive values, in buried seeds
  adult_in_seeds: left_plant(6)/left_seeds
sensitivity: all
