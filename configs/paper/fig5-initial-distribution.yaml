# Figure 5 of the paper: the Wasserstein-1 distance along the iterations, for four initial distributions.
problem: {name: gaussian-toy, lambda: 0.5}
solvers:
  - &algorithm1
    name: wgf
    label: diffuse N(0, 2²)
    scheme: paper
    particles: 500
    steps: 1000
    step_size: 1e-3
    alpha: 0.1
    reference: {name: normal, mean: 0, sd: 1}
    init: {name: normal, mean: 0, sd: 2}
    snapshots: 50
  - {<<: *algorithm1, label: "concentrated N(0, 0.1²)", init: {name: normal, mean: 0, sd: 0.1}}
  - {<<: *algorithm1, label: "target N(0, 1)", init: {name: normal, mean: 0, sd: 1}}
  - {<<: *algorithm1, label: "uniform on [-1, 1]", init: {name: uniform, low: -1, high: 1}}
replicates: 10
seed: 5
figure:
  - {kind: trace}
