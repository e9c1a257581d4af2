rule download:
    """Fetch a data file, and check its SHA-256."""
    input:
        verdict=this_run.verdict("download"),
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
        this_run.call("download", "pcmodels.pipeline.steps.download.download")


rule ingest:
    """Read and check a dataset, and store it as Parquet."""
    input:
        sources=this_run.data_files,
        verdict=this_run.verdict("ingest"),
    output:
        study=plan.study_files("{dataset}"),
        checksums=plan.path("data", "{dataset}", "checksums.json"),
    log:
        plan.path("logs", "data", "{dataset}", "ingest.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.05),
    params:
        job=this_run.job("ingest"),
    shell:
        this_run.call("ingest", "pcmodels.pipeline.steps.ingest.ingest")


rule describe:
    """Count by group, and estimate the mean curves."""
    input:
        study=rules.ingest.output.study,
        verdict=this_run.verdict("describe"),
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
        this_run.call("describe", "pcmodels.pipeline.steps.describe.describe")


rule tabulate:
    """Make the baseline table, and check whether visits or death matter."""
    input:
        study=rules.ingest.output.study,
        verdict=this_run.verdict("tabulate"),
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
        this_run.call("tabulate", "pcmodels.pipeline.steps.tabulate.tabulate")
