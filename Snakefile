import sys

from snakemake.exceptions import WorkflowError
from snakemake.utils import min_version

from pcmodels.errors import ConfigError
from pcmodels.planning.config import NAME
from pcmodels.planning.plan import start_workflow

min_version("9.27")

try:
    plan = start_workflow(config, workflow.overwrite_configfiles)
except ConfigError as error:
    print(f"Error in the config:\n{error}", file=sys.stderr)
    sys.exit(2)

needs = plan.resources
ENVIRONMENT = "../../environment.yml"
STEP = (
    '"$PCMODELS_PYTHON" -P -m pcmodels.steps {params.job:q}'
    " --input {input:q} --output {output:q} --log {log:q} --threads {threads}"
)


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


onerror:
    print(plan.failures(), file=sys.stderr)
