cores: all
rerun-incomplete: true
# The default solver takes longer to start than most of these jobs take to run.
scheduler: greedy
keep-going: true
