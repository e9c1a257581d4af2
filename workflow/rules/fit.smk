rule prepare:
    """Apply an analysis's formula to its dataset."""
    input:
        study=plan.analysis_study,
        marker=this_run.marker("prepare"),
    output:
        design=plan.path("analyses", "{analysis}", "stages", "design.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "prepare.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.05),
    params:
        job=this_run.job("prepare"),
    shell:
        STEP


rule fit_terminal:
    """Fit the model of the terminal event."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(before="terminal"),
        marker=this_run.marker("fit_terminal"),
    output:
        stage=plan.path("analyses", "{analysis}", "stages", "terminal.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_terminal.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0.1),
    params:
        job=this_run.job("fit_terminal"),
    shell:
        STEP


rule fit_observation:
    """Fit the model of the visits."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(before="observation"),
        marker=this_run.marker("fit_observation"),
    output:
        stage=plan.path("analyses", "{analysis}", "stages", "observation.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_observation.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=this_run.job("fit_observation"),
    shell:
        STEP


rule fit_response:
    """Fit the model of the response."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(before="response"),
        marker=this_run.marker("fit_response"),
    output:
        stage=plan.path("analyses", "{analysis}", "stages", "response.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "fit_response.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=2),
    params:
        job=this_run.job("fit_response"),
    shell:
        STEP
