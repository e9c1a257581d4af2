rule resample:
    """Make one shard of the draws for the standard errors."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(),
        marker=this_run.marker("resample"),
    output:
        draws=plan.path("analyses", "{analysis}", "draws", "{start}-{stop}.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "resample_{start}-{stop}.log"),
    priority: 1
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=30),
    params:
        job=this_run.job("resample"),
    shell:
        STEP


rule summarise:
    """Write the estimates, and save the fit."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(),
        draws=plan.shard_files,
        marker=this_run.marker("summarise"),
    output:
        estimates=report(
            plan.path("analyses", "{analysis}", "estimates.csv"),
            caption="../captions/estimates.rst",
            category="Analyses",
            subcategory="{analysis}",
            labels={"table": "estimates"},
        ),
        fit=plan.path("analyses", "{analysis}", "fit.parquet"),
        summary=plan.path("analyses", "{analysis}", "summary.json"),
    log:
        plan.path("logs", "analyses", "{analysis}", "summarise.log"),
    priority: 1
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=1),
    params:
        job=this_run.job("summarise"),
    shell:
        STEP


rule lack_of_fit:
    """Run the supremum test and the tests of functional form."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(),
        after=ancient(rules.summarise.output.estimates),  # so that a slow check never holds them up
        marker=this_run.marker("lack_of_fit"),
    output:
        checks=plan.path("analyses", "{analysis}", "stages", "lack_of_fit.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "lack_of_fit.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=30),
    params:
        job=this_run.job("lack_of_fit"),
    shell:
        STEP


rule collect_tests:
    """Put all of an analysis's tests in one table."""
    input:
        checks=rules.lack_of_fit.output.checks,
        summary=rules.summarise.output.summary,
        marker=this_run.marker("collect_tests"),
    output:
        tests=report(
            plan.path("analyses", "{analysis}", "tests.csv"),
            caption="../captions/tests.rst",
            category="Analyses",
            subcategory="{analysis}",
            labels={"table": "tests"},
        ),
    log:
        plan.path("logs", "analyses", "{analysis}", "collect_tests.log"),
    localrule: True
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=this_run.job("collect_tests"),
    shell:
        STEP


rule curves:
    """Predict curves, with bootstrap bands, for typical subjects."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(),
        marker=this_run.marker("curves"),
    output:
        curves=plan.path("analyses", "{analysis}", "stages", "curves.parquet"),
    log:
        plan.path("logs", "analyses", "{analysis}", "curves.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=3),
    params:
        job=this_run.job("curves"),
    shell:
        STEP


rule subgroups:
    """Fit each level of the subgroups, and test for interaction."""
    input:
        design=rules.prepare.output.design,
        study=plan.analysis_study,
        marker=this_run.marker("subgroups"),
    output:
        table=plan.path("analyses", "{analysis}", "subgroups.csv"),
        found=plan.path("analyses", "{analysis}", "stages", "subgroups.json"),
    log:
        plan.path("logs", "analyses", "{analysis}", "subgroups.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=30),
    params:
        job=this_run.job("subgroups"),
    shell:
        STEP


rule sensitivity:
    """Refit with visits that depend on the unseen response."""
    input:
        design=rules.prepare.output.design,
        stages=plan.stage_files(),
        marker=this_run.marker("sensitivity"),
    output:
        table=plan.path("analyses", "{analysis}", "sensitivity.csv"),
        found=plan.path("analyses", "{analysis}", "stages", "sensitivity.json"),
    log:
        plan.path("logs", "analyses", "{analysis}", "sensitivity.log"),
    threads: needs.threads
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=3),
    params:
        job=this_run.job("sensitivity"),
    shell:
        STEP
