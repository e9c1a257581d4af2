rule data_figures:
    """Draw a dataset's timeline and mean curves."""
    input:
        plan.path("data", "{dataset}", "description", "description.parquet"),
    output:
        report(
            directory(plan.path("data", "{dataset}", "figures")),
            patterns=["{name}.png"],
            caption="../captions/data_figures.rst",
            category="Data",
            subcategory="{dataset}",
            labels={"figure": "{name}"},
        ),
        plan.path("data", "{dataset}", "groups.tex"),
    log:
        plan.path("logs", "data", "{dataset}", "figures.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.presentation_job("figures:data_figures"),
    shell:
        STEP


rule figures:
    """Draw an analysis's figures, and write its tables as LaTeX."""
    input:
        plan.path("analyses", "{analysis}", "summary.json"),
        plan.path("analyses", "{analysis}", "stages", "lack_of_fit.parquet"),
        plan.path("analyses", "{analysis}", "stages", "curves.parquet"),
    output:
        report(
            directory(plan.path("analyses", "{analysis}", "figures")),
            patterns=["{name}.png"],
            caption="../captions/analysis_figures.rst",
            category="Analyses",
            subcategory="{analysis}",
            labels={"figure": "{name}"},
        ),
        plan.path("analyses", "{analysis}", "estimates.tex"),
        plan.path("analyses", "{analysis}", "tests.tex"),
    log:
        plan.path("logs", "analyses", "{analysis}", "figures.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.presentation_job("figures:analysis_figures"),
    shell:
        STEP


rule comparison_figures:
    """Draw the effects of analyses of one outcome side by side."""
    input:
        expand("{folder}/summary.json", folder=plan.folders("analyses")),
    output:
        report(
            directory(plan.path("comparisons")),
            patterns=["{name}.png"],
            caption="../captions/comparisons.rst",
            category="Comparisons",
            labels={"figure": "{name}"},
        ),
    log:
        plan.path("logs", "comparisons.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.comparison_job,
    shell:
        STEP


rule simulation_figures:
    """Draw a simulation's summary, and write it as LaTeX."""
    input:
        plan.path("simulations", "{study}", "summary.json"),
    output:
        report(
            directory(plan.path("simulations", "{study}", "figures")),
            patterns=["{name}.png"],
            caption="../captions/simulation.rst",
            category="Simulations",
            subcategory="{study}",
            labels={"figure": "{name}"},
        ),
        plan.path("simulations", "{study}", "summary.tex"),
    log:
        plan.path("logs", "simulations", "{study}", "figures.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.presentation_job("figures:simulation_figures"),
    shell:
        STEP


rule report:
    """Write the self-contained HTML report."""
    input:
        expand("{folder}/figures", folder=plan.folders("data")),
        expand("{folder}/{part}", folder=plan.folders("analyses"), part=["figures", "tests.csv"]),
        expand("{folder}/figures", folder=plan.folders("simulations")),
        plan.path("comparisons") if len(plan.models) > 1 else [],
    output:
        plan.path("report.html"),
    log:
        plan.path("logs", "report.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.report_job,
    shell:
        STEP
