rule prepare:
    """Apply an analysis's formula to its dataset."""
    input:
        plan.analysis_study,
    output:
        plan.path("analyses", "{analysis}", "stages", "design.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "prepare.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.05),
    params:
        job=plan.analysis_job("fitting:prepare"),
    shell:
        STEP


rule fit_terminal:
    """Fit the model of the terminal event."""
    input:
        plan.stage_files(before="terminal"),
    output:
        plan.path("analyses", "{analysis}", "stages", "terminal.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_terminal.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.1),
    params:
        job=plan.fit_job("terminal"),
    shell:
        STEP


rule fit_observation:
    """Fit the model of the visits."""
    input:
        plan.stage_files(before="observation"),
    output:
        plan.path("analyses", "{analysis}", "stages", "observation.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_observation.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=plan.fit_job("observation"),
    shell:
        STEP


rule fit_response:
    """Fit the model of the response."""
    input:
        plan.stage_files(before="response"),
    output:
        plan.path("analyses", "{analysis}", "stages", "response.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_response.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=plan.fit_job("response"),
    shell:
        STEP
