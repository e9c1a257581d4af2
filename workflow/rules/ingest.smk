rule download:
    """Fetch a data file, and check its SHA-256."""
    output:
        file=plan.path("downloads", "{sha256}", "{name}"),
    log:
        plan.path("logs", "downloads", "{sha256}", "{name}.log"),
    localrule: True
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=this_run.job("download"),
    shell:
        STEP


rule ingest:
    """Read and check a dataset, and store it as Parquet."""
    input:
        downloads=plan.downloaded_files,
        marker=this_run.marker("ingest"),
    output:
        study=plan.study_files("{dataset}"),
    log:
        plan.path("logs", "data", "{dataset}", "ingest.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.05),
    params:
        job=this_run.job("ingest"),
    shell:
        STEP


rule describe:
    """Count by group, and estimate the mean curves."""
    input:
        study=rules.ingest.output.study,
        marker=this_run.marker("describe"),
    output:
        description=plan.path("data", "{dataset}", "description", "description.parquet"),
    log:
        plan.path("logs", "data", "{dataset}", "describe.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=this_run.job("describe"),
    shell:
        STEP


rule tabulate:
    """Make the baseline table, and check whether visits or death matter."""
    input:
        study=rules.ingest.output.study,
        marker=this_run.marker("tabulate"),
    output:
        baseline=plan.path("data", "{dataset}", "baseline.csv"),
        tables=plan.path("data", "{dataset}", "description", "tables.json"),
    log:
        plan.path("logs", "data", "{dataset}", "tabulate.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.2),
    params:
        job=this_run.job("tabulate"),
    shell:
        STEP
