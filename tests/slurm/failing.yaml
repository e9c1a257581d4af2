# With this effect on death, everyone with x = 1 dies before anyone else does.
datasets:
  trial:
    simulated: {generator: joint_panel, n: 400, eta: 30, gamma: 30, beta: 30}
analyses:
  lesions: {dataset: trial, model: joint_panel, formula: count ~ x}
