"""What each output was made from. The records live in the results folder, so they move and age with it.

Snakemake's own records are elsewhere and go by a path's spelling, so they miss a copied or restored folder.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from pcmodels.runtime.files import file_digest, write_text

RECORDS = ".made_from"


@dataclass(frozen=True)
class Record:
    """Files are by their path within the results folder, with a digest of their content."""

    rule: str
    wildcards: dict[str, str]
    recipe: str  # a digest of the job's code and settings
    inputs: dict[str, str]
    outputs: dict[str, str]
    log: str

    def write(self, results: Path) -> None:
        write_text(
            results / RECORDS / f"{job_name(self.rule, self.wildcards)}.json", json.dumps(asdict(self))
        )


def job_name(rule: str, wildcards: Mapping[str, str]) -> str:
    return "@".join([rule, *(wildcards[key] for key in sorted(wildcards))])


def digests(
    results: Path, paths: Iterable[Path], of_file: Callable[[Path], str] = file_digest
) -> dict[str, str]:
    """An absent file has an empty digest."""

    def digest(path: Path) -> str:
        if not path.is_dir():
            return of_file(path) if path.is_file() else ""
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        return hashlib.sha256(repr([(file.name, of_file(file)) for file in files]).encode()).hexdigest()

    return {path.relative_to(results).as_posix(): digest(path) for path in paths}


def current_records(
    results: Path, recipe: Callable[[str, dict[str, str]], str | None], of_file: Callable[[Path], str]
) -> dict[str, Record]:
    """By job, those whose outputs today's code, settings and data would give. `recipe` is None for no such job."""
    records = {}
    for path in (results / RECORDS).glob("*.json"):
        try:
            record = Record(**json.loads(path.read_bytes()))
        except (OSError, TypeError, ValueError):  # its job will rerun
            continue
        if record.recipe == recipe(record.rule, record.wildcards):
            files = record.inputs | record.outputs
            if digests(results, (results / name for name in files), of_file) == files:
                records[job_name(record.rule, record.wildcards)] = record
    while True:
        made = {name for record in records.values() for name in record.outputs}
        kept = {job: record for job, record in records.items() if made >= record.inputs.keys()}
        if len(kept) == len(records):
            return kept
        records = kept
