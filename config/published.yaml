# The papers' analyses of the bladder and skin cancer trials, from the R package spef.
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
