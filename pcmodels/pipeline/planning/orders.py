"""What a job is told: the JSON that `pcmodels.pipeline.steps` reads from standard input."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcmodels.pipeline.planning.provenance import Digests
from pcmodels.pipeline.planning.recipes import Recipe

Files = Mapping[str, str | Sequence[str | Path]]


def order_of(
    results: Path,
    rule: str,
    wildcards: Mapping[str, str],
    recipe: Recipe,
    inputs: Files,
    outputs: Files,
    digests: Digests | None = None,
    threads: int = 1,
) -> str:
    """Without `digests`, the outputs will never count as up to date."""
    order: dict[str, Any] = {"rule": rule, "wildcards": wildcards, "digests": digests or ("", "")}
    order |= {"settings": recipe.settings, "sources": recipe.sources, "hints": recipe.hints}
    order |= {"results": str(results), "inputs": _listed(inputs), "outputs": _listed(outputs)}
    return json.dumps(order | {"threads": threads})


def _listed(files: Files) -> dict[str, list[str]]:
    return {
        name: [str(paths)] if isinstance(paths, str) else list(map(str, paths))
        for name, paths in files.items()
    }
