# Figure 7 of the paper: the mean's error against the step size, with the rate sqrt(gamma).
# The paper's list of step sizes is missing. These run from 1e-3 to 1e-1, each to the time horizon 2.
problem: {name: gaussian-toy, lambda: 0.5}
solvers:
  - name: wgf
    label: wgf, paper
    scheme: paper
    particles: 500
    alpha: 0.1
    reference: {name: normal, mean: 0, sd: 1}
    init: {name: normal, mean: 0, sd: 0.1}
sweep:
  solver.step_size: [1e-3, 2e-3, 5e-3, 1e-2, 2e-2, 5e-2, 1e-1]
  solver.steps: 2/step_size
replicates: 10
seed: 7
figure:
  - {y: mean_error, average: mse, slope: 0.5}
