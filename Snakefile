import sys

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pcmodels.errors import ConfigError
from pcmodels.pipeline.planning.config import NAME
from pcmodels.pipeline.planning.startup import start_run
from pcmodels.runtime.files import explained

min_version("9.27")

try:
    this_run = start_run(workflow, config)
except ConfigError as error:
    print(f"Error in the config:\n{error}", file=sys.stderr)
    sys.exit(2)
except OSError as error:
    print(f"Error: {explained(error)}", file=sys.stderr)
    sys.exit(2)

plan = this_run.plan
needs = plan.resources
STEP = 'printf %s {params.job:q} | "$PCMODELS_PYTHON" -P -m pcmodels.pipeline.steps {log:q}'


report: "workflow/captions/workflow.rst"


wildcard_constraints:
    analysis=NAME,
    dataset=NAME,
    study=NAME,
    sha256="[0-9a-f]{64}",
    name="[^/]+",
    start=r"\d+",
    stop=r"\d+",


rule all:
    input:
        plan.path("report.html"),


include: "workflow/rules/ingest.smk"
include: "workflow/rules/fit.smk"
include: "workflow/rules/inference.smk"
include: "workflow/rules/simulation.smk"
include: "workflow/rules/report.smk"


onstart:
    try:
        plan.check_formulas()
    except ConfigError as error:
        raise WorkflowError(f"Error in the config:\n{error}") from None
    outputs = [pattern for each in workflow.rules for pattern in each.output]
    this_run.start(outputs, local=not workflow.non_local_exec)


onerror:
    print(this_run.finish_after_failure(), file=sys.stderr)
