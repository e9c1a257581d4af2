rule resample:
    """Make one shard of the draws for the standard errors."""
    input:
        plan.stage_files(),
    output:
        plan.path("analyses", "{analysis}", "draws", "{start}-{stop}.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "resample_{start}-{stop}.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=30),
    params:
        job=plan.analysis_job("inference:resample", "seed", "variance", span=plan.span),
    shell:
        STEP


rule summarise:
    """Write the estimates, and save the fit."""
    input:
        plan.stage_files(),
        plan.shard_files,
    output:
        report(
            plan.path("analyses", "{analysis}", "estimates.csv"),
            caption="../captions/estimates.rst",
            category="Analyses",
            subcategory="{analysis}",
            labels={"table": "estimates"},
        ),
        plan.path("analyses", "{analysis}", "fit.parquet"),
        plan.path("analyses", "{analysis}", "summary.json"),
    log:
        plan.path("logs", "analyses", "{analysis}", "summarise.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=1),
    params:
        job=plan.analysis_job("inference:summarise", "resamples", "seed", "variance", "intervals"),
    shell:
        STEP


rule lack_of_fit:
    """Run the supremum test and the tests of functional form."""
    input:
        plan.stage_files(),
    output:
        plan.path("analyses", "{analysis}", "stages", "lack_of_fit.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "lack_of_fit.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=30),
    params:
        job=plan.analysis_job("inference:lack_of_fit", "seed", "intervals", draws=plan.draws),
    shell:
        STEP


rule collect_tests:
    """Put all of an analysis's tests in one table."""
    input:
        plan.path("analyses", "{analysis}", "stages", "lack_of_fit.parquet"),
        plan.path("analyses", "{analysis}", "summary.json"),
    output:
        report(
            plan.path("analyses", "{analysis}", "tests.csv"),
            caption="../captions/tests.rst",
            category="Analyses",
            subcategory="{analysis}",
            labels={"table": "tests"},
        ),
    log:
        plan.path("logs", "analyses", "{analysis}", "collect_tests.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.presentation_job("collect_tests:collect", labelled=False),
    shell:
        STEP


rule curves:
    """Predict curves, with bootstrap bands, for typical subjects."""
    input:
        plan.stage_files(),
    output:
        plan.path("analyses", "{analysis}", "stages", "curves.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "curves.log"),
    conda:
        ENVIRONMENT
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=3),
    params:
        job=plan.analysis_job("inference:curves", "seed", bands=plan.has_bands),
    shell:
        STEP
