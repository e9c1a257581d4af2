usage:
  mandatory-flags:
    desc: >-
      Install the pcmodels package from this repository into the environment that runs Snakemake. Every job uses that
      environment. With --keep-going, one failed analysis stops no other.
    flags: --keep-going
  software-stack-deployment:
    conda: false
    singularity: false
    singularity+conda: false
  report: true
