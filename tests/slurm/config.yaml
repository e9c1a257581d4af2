datasets:
  trial:
    simulated: {generator: joint_panel}
analyses:
  lesions: {dataset: trial, model: joint_panel, formula: count ~ x, resamples: 200, shards: 2, draws: 100}
simulations:
  power:
    generator: joint_panel
    estimators:
      joint: {model: joint_panel, resamples: 20}
    replicates: 20
    shard_size: 10
