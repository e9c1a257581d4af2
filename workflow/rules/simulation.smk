rule simulate:
    """Run one shard of replicates, for every cell."""
    input:
        plan.history,
    output:
        plan.path("simulations", "{study}", "replicates", "{start}-{stop}.parquet"),
    log:
        plan.path("logs", "simulations", "{study}", "simulate_{start}-{stop}.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.simulation_minutes,
    params:
        job=plan.replicates_job,
    shell:
        STEP


rule summarise_simulation:
    """Summarise the replicates, beside any published figures."""
    input:
        plan.replicate_files,
    output:
        report(
            plan.path("simulations", "{study}", "summary.csv"),
            caption="../captions/simulation.rst",
            category="Simulations",
            subcategory="{study}",
            labels={"table": "simulation"},
        ),
        plan.path("simulations", "{study}", "summary.json"),
    log:
        plan.path("logs", "simulations", "{study}", "summarise.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=plan.simulation_summary_job,
    shell:
        STEP
