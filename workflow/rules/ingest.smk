rule download:
    """Fetch a data file, and check its SHA-256."""
    output:
        plan.path("downloads", "{sha256}", "{name}"),
    log:
        plan.path("logs", "downloads", "{sha256}", "{name}.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.download_job,
    shell:
        STEP


rule ingest:
    """Read and check a dataset, and store it as Parquet."""
    input:
        plan.history,
        plan.downloaded_files,
    output:
        plan.study_files("{dataset}"),
    log:
        plan.path("logs", "data", "{dataset}", "ingest.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.05),
        hint=plan.formulas_hint,
    params:
        job=plan.ingest_job,
    shell:
        STEP + " --hint {resources.hint}"


rule describe:
    """Count by group, and estimate the mean curves."""
    input:
        plan.study_files("{dataset}"),
    output:
        plan.path("data", "{dataset}", "description", "description.parquet"),
    log:
        plan.path("logs", "data", "{dataset}", "describe.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=plan.describe_job,
    shell:
        STEP
