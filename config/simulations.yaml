# The simulation studies of the four papers, and the checks of calibration in docs/validation.md.
#   snakemake --configfile config/simulations.yaml                       quick
#   snakemake --configfile config/simulations.yaml --config size=full    as in the papers
title: Simulation studies
results: results/validation
size: quick

simulations:
  zhou_table1: &zhou
    description: Zhou et al., Table 1.
    generator: joint_panel
    parameters: {beta: -0.5}
    grid: {n: [100, 200], phi1: [-1, 0, 1], phi2: [-1, 0, 1]}
    estimators:
      corrected: &joint {model: joint_panel, resamples: 100}
      published: &as_published {model: joint_panel, resamples: 100, equations: published}
    replicates: {quick: 20, full: 1000}
    shard_size: 125
    published: zhou2017_table1
  zhou_table2:
    <<: *zhou
    description: Zhou et al., Table 2.
    parameters: {beta: 0.5}
    published: zhou2017_table2
  zhou_table3:
    <<: *zhou
    description: Zhou et al., Table 3.
    grid: {eta: [0, 0.5], phi1: [-1, 0, 1], phi2: [-1, 0, 1]}
    estimators:
      corrected: {model: joint_panel, resamples: 0}
      published: {model: joint_panel, resamples: 0, equations: published}
      sun_wei: {model: sun_wei}
      naive: {model: naive_panel}
    published: zhou2017_table3
  zhou_table4: &misfit
    <<: *zhou
    description: Zhou et al., Table 4. The response model is wrong where k3 is not 0.
    parameters: &table4 {covariate: levels, beta: -0.2, gamma: 0.2, eta: 0.2, phi1: -1, phi2: 1}
    grid: {k3: [0, 1, 3], k2: [0, 1, 3], k1: [0, 1, 3]}
    estimators:
      published: *as_published
    draws: 100
    shard_size: 100
    published: zhou2017_table4
  zhou_table4_corrected:
    <<: *misfit
    description: The design of Zhou et al.'s Table 4, with the default equations and lack-of-fit test.
    estimators:
      corrected: *joint
  efficient_weight: &efficient
    description: The designs of Zhou et al.'s Tables 1 and 2, with the efficient weight and automatic resamples.
    generator: joint_panel
    grid: {beta: [-0.5, 0.5], n: [100, 200], phi1: [-1, 0, 1], phi2: [-1, 0, 1]}
    estimators:
      efficient: {model: joint_panel, weight: efficient}
      default: {model: joint_panel, resamples: 0}
    replicates: {quick: 5, full: 1000}
    shard_size: 125
  efficient_weight_normal:
    <<: *efficient
    description: The efficient weight, with a normal covariate.
    parameters: {covariate: normal, phi1: -1, phi2: 1}
    grid: {beta: [-0.5, 0.5]}
    replicates: {quick: 5, full: 4000}
  efficient_weight_normal_tables:
    <<: *efficient
    description: The spread under each weight in the cells of Tables 1 and 2, with a normal covariate.
    parameters: {covariate: normal}
    estimators:
      efficient: {model: joint_panel, weight: efficient, resamples: 0}
      default: {model: joint_panel, resamples: 0}
    replicates: {quick: 5, full: 10000}
    shard_size: 500
  efficient_weight_frequent:
    <<: *efficient
    description: The efficient weight, with a normal covariate and frequent, overdispersed counts.
    parameters: {covariate: normal, phi1: -1, phi2: 1, event_rate: 5, visit_rate: 3, count_variance: 1}
    grid: {beta: [0.5]}

  sun_table1: &sun
    description: Sun et al., Table 1. Only the sizes of the published biases are known.
    generator: longitudinal
    grid: {n: [100, 300], tau: [6, 15], alpha: [0, 1, -1]}
    estimators:
      proposed: {model: longitudinal, history: [visits_before]}
    replicates: {quick: 50, full: 5000}
    shard_size: 1000
    published: sun2005_table1
  sun_table2:
    <<: *sun
    description: Sun et al., Table 2. Only the sizes of the published biases are known.
    parameters: {gamma1: -0.25, gamma2: 0.5}
    published: sun2005_table2

  # The paper simulates with exp(-beta x), so its beta and its biases have their signs reversed here.
  li_table1: &li
    description: Li et al., Table 1, with the signs of beta and of the published bias reversed.
    generator: multivariate_panel
    parameters: {censoring: thinned}
    grid: {n: [100, 200], xi: [0, 0.2], gamma: [0, 0.5], beta: [0, -0.2, -0.5]}
    estimators:
      proposed: {model: multivariate_panel}
    replicates: {quick: 20, full: 1000}
    shard_size: 250
    published: li2015_table1
  li_table2:
    <<: *li
    description: Li et al., Table 2, with the signs of beta and of the published bias reversed.
    parameters: {censoring: thinned, random_effects: varying, visit_rate: 10}
    published: li2015_table2
  li_table3:
    <<: *li
    description: Li et al., Table 3, with the signs of beta and of the published bias reversed.
    estimators:
      proposed: {model: multivariate_panel, weight: at_risk}
    published: li2015_table3
  li_table4:
    <<: *li
    description: >-
      Li et al., Table 4, with the signs of beta and of the published bias reversed. The paper does not describe
      its comparator (Zhang et al. 2013), so the fit without the dropout term stands in for it.
    parameters: {censoring: thinned, random_effects: strong, tau: 5, visit_rate: 10, event_rate: 0.5, dropout_rate: 0.5}
    grid:
      - {xi: [0.2], gamma: [0.5, 0.8], beta: [0, -0.2]}
      - {xi: [-0.2], gamma: [0.2, 0.5, 0.8], beta: [0, -0.2]}
    estimators:
      proposed: {model: multivariate_panel}
      without_dropout_term: {model: multivariate_panel, dropout: none}
    published: li2015_table4

  additive_table1: &additive
    description: The additive frailty paper, Table 1.
    generator: additive_frailty
    grid:
      - {covariate: [binary], n: [400], event_rate: [1.8], theta: [0, 0.5], beta: [0.25, 0.5, 1]}
      - {covariate: [ramp], n: [200], event_rate: [1], theta: [0, 0.5], beta: [0.25, 0.5, 1]}
    estimators:
      joint: &frailty {model: additive_frailty, resamples: 100}
    replicates: {quick: 5, full: 500}
    shard_size: 25
    published: additive_table1
  additive_table2:
    <<: *additive
    description: The additive frailty paper, Table 2. The naive fit has sandwich standard errors here.
    grid: {theta: [0, 0.5], beta: [0.25, 0.5, 1]}
    estimators:
      joint: *frailty
      naive: {model: additive_frailty, frailty: none}
    published: additive_table2
  additive_table3:
    <<: *additive
    description: The additive frailty paper, Table 3, in which the frailty is not gamma.
    parameters: {theta: 0.6}
    grid: {frailty: [uniform, lognormal, poisson]}
    published: additive_table3

  joint_checks:
    description: Size (k3 = 0) and power (k3 = 3) of the joint model's checks, in the design of Table 4.
    generator: joint_panel
    parameters: *table4
    grid: {k3: [0, 3]}
    estimators:
      corrected: *joint
    draws: 200
    functional_form: true
    replicates: {quick: 20, full: 2000}
    shard_size: 500
    published: zhou2017_table4
  longitudinal_checks: &checks
    description: Size of the longitudinal model's checks.
    generator: longitudinal
    parameters: {n: 100, gamma1: -0.25, gamma2: 0.5}
    estimators:
      longitudinal: {model: longitudinal, history: [visits_before]}
    draws: 200
    functional_form: true
    replicates: {quick: 20, full: 1000}
    shard_size: 500
  multivariate_checks:
    <<: *checks
    description: Size of the multivariate model's checks, with real censoring.
    generator: multivariate_panel
    parameters: {n: 100}
    estimators:
      multivariate_panel: {model: multivariate_panel}
  panel_checks:
    <<: *checks
    description: Coverage and size for the classic panel models, when visits and death are uninformative.
    generator: joint_panel
    parameters: {covariate: levels, beta: -0.2, gamma: 0.2, eta: 0}
    estimators:
      panel_rate: {model: panel_rate}
      panel_pseudo: {model: panel_pseudo}
      panel_frailty: {model: panel_frailty}
      naive_panel: {model: naive_panel}
      sun_wei: {model: sun_wei}
    functional_form: false
    replicates: {quick: 20, full: 500}
    shard_size: 250
  recurrent_checks:
    <<: *checks
    description: Coverage and size for the recurrent event models. Both ratios are 1, and the frailty ties events to death.
    generator: additive_frailty
    parameters: {beta: 0, alpha: 0}
    estimators:
      recurrent_rate: {model: recurrent_rate}
      recurrent_mean: {model: recurrent_mean}
  additive_checks:
    <<: *checks
    description: Size of the additive frailty model's bootstrap test.
    generator: additive_frailty
    parameters: {}
    estimators:
      additive_frailty: {model: additive_frailty, resamples: 0}
    draws: 100
    replicates: {quick: 5, full: 500}
    shard_size: 250

  clustered_counts: &clustered
    description: Clusters that share a frailty, with whole clusters or their subjects randomised.
    generator: joint_panel
    parameters: {n: 400}
    grid: {clusters: [20, 50], randomised: [clusters, subjects]}
    estimators:
      panel_rate: {model: panel_rate, formula: count ~ x + cluster(cluster)}
      joint_panel: {model: joint_panel, formula: count ~ x + cluster(cluster)}
    replicates: {quick: 10, full: 1000}
    shard_size: 250
  clustered_events:
    <<: *clustered
    generator: joint_frailty
    parameters: {n: 400, alpha: 0}
    estimators:
      recurrent_rate: {model: recurrent_rate, formula: event ~ x + cluster(cluster)}
      unclustered: {model: recurrent_rate}
  slopes:
    description: An effect that grows with time, when the arms are seen at different rates.
    generator: longitudinal
    parameters: {alpha: 0, gamma1: 0.5, gamma2: 0.5}
    grid: {slope: [0, 0.5]}
    estimators:
      longitudinal: {model: longitudinal, formula: y ~ x1 + x2 + x1:time}
    replicates: {quick: 20, full: 2000}
    shard_size: 1000

  additive_influence: &influence
    description: The designs of the additive frailty paper's Tables 1 and 2, with errors that need no refits.
    generator: additive_frailty
    grid:
      - {covariate: [binary], n: [200, 400], event_rate: [1.8], theta: [0, 0.5], beta: [0.25, 1]}
      - {covariate: [ramp], n: [200], event_rate: [1], theta: [0, 0.5], beta: [0.25, 1]}
    estimators:
      influence: {model: additive_frailty, variance: influence}
    replicates: {quick: 10, full: 4000}
    shard_size: 250
  additive_influence_checks:
    <<: *influence
    description: Size of the additive frailty model's test without refits, at the size from which it is the default.
    grid: {n: [1000]}
    replicates: {quick: 10, full: 1000}
    draws: 200
  additive_both:
    <<: *influence
    description: A frailty that adds to both the rate and the hazard.
    parameters: {n: 50000, association: additive_both}
    grid: {theta: [0.5, 2]}
    estimators:
      both: {model: additive_frailty, frailty: additive_both, frailty_unit: 1, resamples: 0}
    replicates: {quick: 2, full: 40}
  multivariate_efficient:
    <<: *influence
    description: The efficient weight in Li et al.'s designs.
    generator: multivariate_panel
    grid: {censoring: [real, thinned], beta: [-0.5, 0.5]}
    estimators:
      default: {model: multivariate_panel}
      efficient: {model: multivariate_panel, weight: efficient}
    replicates: {quick: 10, full: 500}
  coarse_joint_checks: &coarse
    description: Size (k3 = 0) and power of the joint model's test on its coarse grid.
    generator: joint_panel
    parameters: {n: 1500, covariate: normal, beta: -0.2, gamma: 0.2, eta: 0.2, phi1: -1, phi2: 1}
    grid: {k3: [0, 2]}
    estimators:
      efficient: {model: joint_panel, resamples: 0, weight: efficient, risk_levels: 64}
    draws: 100
    replicates: {quick: 5, full: 400}
  coarse_checks:
    <<: *coarse
    description: The same for two other models, when visits and death are uninformative.
    parameters: {n: 3000, covariate: normal, beta: -0.2, gamma: 0.2, eta: 0}
    estimators:
      naive_panel: {model: naive_panel}
      panel_pseudo: {model: panel_pseudo}

  joint_measurement: &measured
    description: The joint model of a measurement, beside a mean among survivors.
    generator: joint_longitudinal
    grid: {n: [200, 1000], visits: [poisson, scheduled]}
    estimators:
      joint: &joint_measurement {model: joint_longitudinal}
      survivors: {model: longitudinal}
    replicates: {quick: 5, full: 1000}
    shard_size: 500
  joint_measurement_checks:
    <<: *measured
    description: Size (curvature = 0) and power of its checks.
    grid: {curvature: [0, 0.3], visits: [poisson, scheduled]}
    estimators:
      joint: *joint_measurement
    draws: 200
  joint_measurement_recall:
    <<: *measured
    description: The same model where it is wrong, since a bad result brings the next visit forward.
    generator: visit_weighted
    grid: {n: [300, 2000]}
    estimators:
      joint: *joint_measurement
    replicates: {quick: 5, full: 300}

  recall: &recall
    description: A bad result brings the next visit forward, for each family of response.
    generator: visit_weighted
    parameters: {n: 300}
    estimators:
      weighted: &weighted {model: visit_weighted, visits_formula: ~ tanh(last(y)) + x}
      unstabilised: {<<: *weighted, stabilise: false}
      unweighted: {model: visit_weighted, visits_formula: ~ 1}
    draws: 100
    replicates: {quick: 10, full: 1000}
    shard_size: 500
  recall_binomial:
    <<: *recall
    parameters: {n: 300, family: binomial, intercept: -1, recall: 1.5}
    estimators:
      weighted: {<<: *weighted, family: binomial}
  recall_poisson:
    <<: *recall
    parameters: {n: 300, family: poisson, intercept: -0.5, slope: 0.1, recall: 1.5}
    estimators:
      weighted: {<<: *weighted, family: poisson}
  unseen_response:
    <<: *recall
    description: Visits also depend on the current response, which the true sensitivity allows for.
    parameters: {n: 300, unseen: 0.3, recall: 0.5}
    estimators:
      ignored: *weighted
      assumed: {<<: *weighted, sensitivity: 0.3}
    draws: 0

  trial_models: &trial
    description: The trial models where each is true, since death is independent of the frailty.
    generator: joint_frailty
    parameters: {alpha: 0}
    grid: {theta: [0.3, 1]}
    estimators:
      negative_binomial: {model: negative_binomial}
    draws: 100
    replicates: {quick: 10, full: 4000}
    shard_size: 500
  event_orders:
    <<: *trial
    description: With no frailty, one hazard ratio holds for every event and on both clocks.
    grid: {theta: [0]}
    estimators:
      total: {model: event_order}
      gap: {model: event_order, clock: gap, max_events: 3, effects: by_event}
      first: {model: event_order, max_events: 1}
  joint_frailties:
    <<: *trial
    description: Convergence and coverage of the joint frailty model, over its range.
    parameters: {}
    grid: {theta: [0.1, 0.5, 1, 3], alpha: [-1, 0, 1, 2, 3]}
    estimators:
      joint_frailty: {model: joint_frailty}
    draws: 0
    replicates: {quick: 2, full: 1000}
    shard_size: 50
  joint_frailty_checks:
    <<: *trial
    description: Size of the joint frailty model's test.
    parameters: {}
    grid: {}
    estimators:
      joint_frailty: {model: joint_frailty}
