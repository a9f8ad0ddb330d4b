# Figure 2 of the paper: the particle method against reversible-jump MCMC as lambda grows.
# Algorithm 1 is told the mass, so the sampler is shown with its mass both estimated and given.
problem: gaussian-toy
solvers:
  - &algorithm1
    name: wgf
    label: wgf, target
    scheme: paper
    particles: 100
    steps: 200
    step_size: 1e-2
    alpha: 0.01
    init: {name: normal, mean: 0, sd: 0.1}
    reference: {name: normal, mean: 0, sd: 1}
    summation: compiled
  - {<<: *algorithm1, label: "wgf, diffuse", reference: {name: normal, mean: 0, sd: 2}}
  - {<<: *algorithm1, label: "wgf, concentrated", reference: {name: normal, mean: 0, sd: 0.1}}
  - &sampler
    name: rjmcmc
    label: rjmcmc, mass estimated
    paths: 2e4
    birth: 1/3
    death: 1/3
    update_sd: 0.1
    proposal: {name: normal, mean: 0, sd: 1}   # the solution itself, as in the paper
    mass: estimated
  - {<<: *sampler, label: "rjmcmc, mass given", mass: given}
sweep:
  problem.lambda: {from: 0.1, to: 0.99, count: 10}
replicates: 100
seed: 2
figure:
  - {y: ise}
  - {y: variance_error, average: mse}
