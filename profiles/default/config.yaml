cores: all
rerun-incomplete: true
# The default solver takes longer to start than most of these jobs take to run.
scheduler: greedy
keep-going: true
# All but the cache of sources, which Snakemake would keep in the home folder. That may be read-only.
shared-fs-usage: [input-output, persistence, software-deployment, software-deployment-cache, sources, storage-local-copies]
