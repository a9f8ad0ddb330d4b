# Figure 6 of the paper: accuracy against the number of particles, with the rate 1/sqrt(N).
problem: {name: gaussian-toy, lambda: 0.5}
solvers:
  - name: wgf
    label: wgf, paper
    scheme: paper
    steps: 200
    step_size: 1e-2
    alpha: 0.1
    reference: {name: normal, mean: 0, sd: 1}
    init: {name: normal, mean: 0, sd: 0.1}
sweep:
  solver.particles: [50, 100, 200, 500, 1000]
replicates: 10
seed: 6
figure:
  - {y: w1, slope: -0.5}
  - {y: mean_error, average: rmse, slope: -0.5}
