"""What `snakemake_internals` assumes of Snakemake, shown on a toy workflow. A failure here means that it changed."""

import json
import os

import pytest

from pcmodels.pipeline.planning.snakemake_internals import locks_in
from tests.pipeline.project import command

TOY = """
import atexit, json, os
from pathlib import Path
from pcmodels.pipeline.planning.snakemake_internals import Host, ignoring_dates, locks_in, without_prefix

host, seen, saved = Host(workflow), {"events": []}, Path("seen.json").absolute()
atexit.register(lambda: saved.write_text(json.dumps(seen)))

class Listener:
    def before_jobs(self):
        seen["events"].append(["first", sorted(host.unfinished_outputs())])
        seen["locked"] = sorted(str(path) for _, outputs in locks_in(Path()) for path in outputs)
    def before_job(self, outputs):
        seen["events"].append([*outputs, os.path.exists(outputs[0])] if outputs else [])
    def progressed(self, done, total):
        seen["progress"] = [done, total]
    def after_jobs(self):
        seen["events"].append(["last", sorted(host.unfinished_outputs())])

def verdict(name):
    def files(wildcards):
        if "mode" not in seen:
            seen.update(mode=host.mode, module=host.is_module, local=host.mode == "look" or host.runs_locally)
            seen.update(makes=[host.can_make(host.with_prefix(Path(own))) for own in ("a", "source")])
            seen.update(main=host.plans_jobs, deletes=host.deletes_outputs, given=dict(host.config_arguments))
            host.tell(Listener())
        if os.path.exists(f"{name}.stale"):
            host.force(str(host.with_prefix(Path(name))))
            return []
        return [ignoring_dates(Path("Snakefile").absolute())]
    return files

rule b:
    input: "a", verdict("b")
    output: "b"
    shell: "test ! -e fail && touch {output}"

rule a:
    input: lambda wildcards: without_prefix(Path("source")), verdict("a")
    output: "a"
    shell: "touch {output}"
"""
MODULE = 'module toy:\n    snakefile: "toy.smk"\n    prefix: "p"\nuse rule * from toy as toy_*\n'


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy.smk").write_text(TOY)
    (tmp_path / "Snakefile").write_text(MODULE)
    (tmp_path / "source").touch()

    def run(*options, **how):
        command(tmp_path, "snakemake", "-c1", "--scheduler", "greedy", "p/b", *options, **how)
        return json.loads((tmp_path / "seen.json").read_text())

    return run


def test_what_snakemake_runs_and_when_it_says_so(toy, tmp_path):
    seen = toy("--config", "key=1")
    assert seen.pop("events") == [["first", ["p/a", "p/b"]], ["p/a", False], ["p/b", False], ["last", []]], (
        "Snakemake's log events, or its list of unfinished jobs, have changed: see Host.tell"
    )
    assert seen.pop("locked") == ["p/a", "p/b"], "the format of Snakemake's locks has changed: see locks_in"
    assert not list(locks_in(tmp_path))
    about = {
        "mode": "run",
        "module": True,
        "local": True,
        "main": True,
        "deletes": False,
        "given": {"key": 1},
    }
    assert seen == about | {"makes": [True, False], "progress": [2, 2]}, (
        "an attribute that Host reads has changed"
    )

    (tmp_path / "source").write_text("newer, and with another checksum")
    os.utime(tmp_path / "p" / "b", (1, 1))
    assert not toy()["events"], "ignoring_dates no longer keeps dates from rerunning a job"

    (tmp_path / "a.stale").touch()
    events = toy("--quiet", "all", "--no-hooks")["events"]
    assert events[0] == ["first", ["p/a", "p/b"]], "Host.force no longer reruns a job and those after it"
    assert events[1:3] == [["p/a", True], ["p/b", True]], (
        "Snakemake now deletes outputs before it announces a job"
    )

    (tmp_path / "fail").touch()
    assert toy(succeeds=False)["events"][-1] == ["last", ["p/b"]], "a failed run no longer reaches after_jobs"


@pytest.mark.parametrize(
    ("option", "mode"),
    [("-n", "look"), ("--summary", "look"), ("--delete-all-output", "look"), ("--touch", "touch")],
)
def test_how_snakemake_says_what_it_is_doing(toy, option, mode):
    seen = toy(option)
    assert (seen["mode"], seen["deletes"]) == (mode, "delete" in option), (
        "see Host.mode and Host.deletes_outputs"
    )
