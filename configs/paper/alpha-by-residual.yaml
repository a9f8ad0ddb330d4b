# Section 4.2 of the paper: alpha chosen by the residual, beside fixed values. The settings are those of figure 1.
problem: {name: gaussian-toy, lambda: 0.5}
solvers:
  - &algorithm1
    name: wgf
    label: flat
    scheme: paper
    particles: 100
    steps: 200
    step_size: 1e-2
    init: {name: normal, mean: 0, sd: 0.1}
    reference: flat
    summation: compiled
  - {<<: *algorithm1, label: "target N(0, 1)", reference: {name: normal, mean: 0, sd: 1}}
  - {<<: *algorithm1, label: "diffuse N(0, 2²)", reference: {name: normal, mean: 0, sd: 2}}
  - {<<: *algorithm1, label: "concentrated N(0, 0.1²)", reference: {name: normal, mean: 0, sd: 0.1}}
sweep:
  solver.alpha: [0, 0.1, 1, auto]
replicates: 20
seed: 1
figure:
  - {y: ise}
