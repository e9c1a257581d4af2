rule simulate:
    """Run one shard of replicates, for every cell."""
    input:
        verdict=this_run.verdict("simulate"),
    output:
        replicates=plan.path("simulations", "{study}", "replicates", "{start}-{stop}.parquet"),
    log:
        plan.path("logs", "simulations", "{study}", "simulate_{start}-{stop}.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.simulation_minutes,
    params:
        job=this_run.job("simulate"),
    shell:
        this_run.call("simulate", "pcmodels.pipeline.steps.replicates.run_shard")


rule summarise_simulation:
    """Summarise the replicates, beside any published figures."""
    input:
        replicates=plan.replicate_files,
        sources=this_run.published_file,
        verdict=this_run.verdict("summarise_simulation"),
    output:
        table=report(
            plan.path("simulations", "{study}", "summary.csv"),
            caption="../captions/simulation.rst",
            category="Simulations",
            subcategory="{study}",
            labels={"table": "simulation"},
        ),
        summary=plan.path("simulations", "{study}", "summary.json"),
    log:
        plan.path("logs", "simulations", "{study}", "summarise.log"),
    threads: 1
    resources:
        mem_mb=needs.memory,
        runtime=needs.minutes(per_megabyte=0),
    params:
        job=this_run.job("summarise_simulation"),
    shell:
        this_run.call("summarise_simulation", "pcmodels.pipeline.steps.simulation_summary.summarise")
