# The examples, which run when no other config is given. The data's credits are in resources/README.md.
title: Example analyses
seed: 1
labels:
  x: exposure
  count: lesions
  y: seizures
  trt: treatment
  bili: bilirubin
  number: initial tumours
  base: seizures before the trial
levels:
  trt: {0: placebo, 1: D-penicillamine}
  sex: {f: female, m: male}
steps:
  age: 10 years

datasets:
  simulated_trial:  # from the design of Zhou et al. (2017), where the true ratio is exp(-0.5) = 0.61
    simulated: {generator: joint_panel, n: 200, beta: -0.5, phi1: -1, phi2: 1}
  pbcseq:
    visits: resources/pbcseq.csv
    id: id
    time: day
    time_unit: days
    followup: futime
    terminal: {column: status, values: [2]}
  epil:
    visits: resources/epil.csv
    id: subject
    time: week
    time_unit: weeks
    counts: [y]
  bladder1:
    events: resources/bladder1.csv
    id: id
    start: start
    time: stop
    time_unit: months
    event: {column: status, values: [1]}
    terminal: {column: status, values: [2, 3]}
    horizon: 36

analyses:
  lesions:
    dataset: simulated_trial
    model: joint_panel
    weight: efficient
    formula: count ~ x
  lesions_sun_wei:
    dataset: simulated_trial
    model: sun_wei
    formula: count ~ x
  bilirubin:
    dataset: pbcseq
    model: longitudinal
    formula: log(bili) ~ trt + sex + age
    history: [visits_within(365)]
  bilirubin_weighted:
    dataset: pbcseq
    model: visit_weighted
    formula: log(bili) ~ trt + sex + age + bs(day, df=3)
    sensitivity: [-0.5, -0.25, 0, 0.25, 0.5]
    subgroups: [sex]
  bilirubin_joint:
    dataset: pbcseq
    model: joint_longitudinal
    formula: log(bili) ~ trt + sex + age
  seizures:
    dataset: epil
    model: multivariate_panel
    formula: y ~ trt + log(base)
  seizures_panel_rate:
    dataset: epil
    model: panel_rate
    formula: y ~ trt + log(base)
  recurrences:
    dataset: bladder1
    model: additive_frailty
    formula: event ~ treatment + number
    resamples: 500
  recurrences_no_frailty:
    dataset: bladder1
    model: additive_frailty
    formula: event ~ treatment + number
    frailty: none
