# Needs the extra `slurm`. Each rule scales its memory and run time to the data; docs/cluster.md has the rest.
executor: slurm
jobs: 100
latency-wait: 60
rerun-incomplete: true
keep-going: true
scheduler: greedy
show-failed-logs: true
# Steps that take seconds would otherwise spend most of their time in the queue.
groups:
  prepare: fit
  fit_terminal: fit
  fit_observation: fit
  fit_response: fit
  describe: data
  tabulate: data
  data_figures: data
  curves: figures
  figures: figures
  summarise_simulation: simulation
  simulation_figures: simulation
  comparison_figures: report
  report: report
