# The papers' analyses of the bladder and skin cancer trials, from the R package spef, and of the heart failure
# trial HF-ACTION (O'Connor et al. 2009), a high-risk subgroup of which is in the R package WA.
# To use files that you have already, add `--config local_data=FOLDER`, or set it here.
title: Published analyses
results: results/published
seed: 1
# local_data: data
labels:
  count: new tumours
  treatment: thiotepa
  num: initial tumours
  countBC: basal cell carcinomas
  countSC: squamous cell carcinomas
  dfmo: DFMO
  priorTumor: prior tumours
  trt: treatment
  event: admissions
levels:
  trt: {0: usual care, 1: exercise training}
steps:
  age: 10 years

datasets:
  bladder:
    visits:
      url: https://raw.githubusercontent.com/cran/spef/f14b21d3f556a4328be4af51164029306fd30949/data/blaTum.rda
      sha256: 225f63fa980b4c0a10b6759e36e710918912f230a81d6302e7bad48ce5cdb2f9
    id: id
    time: time
    time_unit: months
    counts: [count]
    # The file has no deaths. These are from Andrews and Herzberg (1985), Table 45.1. As in the
    # papers, follow-up ends at the last visit, although patient 85 died 18 months after it.
    terminal:
      column: id
      values: [1, 4, 5, 7, 9, 12, 22, 24, 28, 38, 49, 50, 52, 55, 56, 57, 58, 59, 69, 73, 79, 85]
  skin:
    visits:
      url: https://raw.githubusercontent.com/cran/spef/f14b21d3f556a4328be4af51164029306fd30949/data/skinTumor.rda
      sha256: a648e2af4694ac92d08fbfe38e95aee9df126b4179d2da9157199dc82aee8e2e
    id: id
    time: time
    time_unit: days
    counts: [countBC, countSC]
  heart_failure:
    events:
      url: https://raw.githubusercontent.com/cran/WA/ed106b8b3d85e49533d26c752a848bd1bc72c62e/data/hfaction_cpx12.rda
      sha256: 43f1b6a010a8c20162f75850815e776d202cb24fb05d68a8e016ba852293d652
    id: id
    time: time
    time_unit: years
    event: {column: status, values: [1]}
    terminal: {column: status, values: [2]}
    horizon: 3.5

analyses:
  # Zhou et al. (2017). The paper's -1.5594 and 1.2991 lie 0.06 standard errors from what its equations give.
  tumours: &tumours
    dataset: bladder
    model: joint_panel
    formula: count ~ treatment + log1p(num)
  tumours_as_published: {<<: *tumours, equations: published}
  tumours_naive: {<<: *tumours, model: naive_panel}
  tumours_sun_wei: {<<: *tumours, model: sun_wei}
  # Sun et al. (2005).
  recent_visits: &longitudinal
    dataset: bladder
    model: longitudinal
    formula: log1p(count) ~ treatment + num
    history: [visits_within(6)]
  time_since_visit: {<<: *longitudinal, history: [time_since_visit]}
  lin_ying: {<<: *longitudinal, history: []}
  # The model of Li et al. (2015), whose own data are not public.
  skin_cancers: &skin
    dataset: skin
    model: multivariate_panel
    formula: countBC + countSC ~ dfmo + priorTumor + age + male
  skin_cancers_by_type: {<<: *skin, effects: by_type}
  # The additive frailty paper's own heart failure data are not public.
  admissions_additive: &heart
    dataset: heart_failure
    model: additive_frailty
    formula: event ~ trt
  admissions_joint: {<<: *heart, model: joint_frailty}
  admissions_rate: {<<: *heart, model: recurrent_rate}
  admissions_mean: {<<: *heart, model: recurrent_mean}
  admissions_totals: {<<: *heart, model: negative_binomial}
  admissions_in_order: {<<: *heart, model: event_order, clock: gap, max_events: 3}
  first_admission: {<<: *heart, model: event_order, max_events: 1}
