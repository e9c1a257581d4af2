# The same as workflow/Snakefile, which it cannot include: an included rule is never the default target.
include: "workflow/rules/common.smk"


rule all:
    input:
        plan.path("report.html"),
