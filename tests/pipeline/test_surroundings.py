"""What we assume of Snakemake, schedulers and file systems."""

import errno
import re
import shutil
import socket

import pytest

import pcmodels as pcm
from pcmodels.cli import main
from pcmodels.pipeline.planning import locks
from pcmodels.pipeline.planning.config_files import read_config
from tests.pipeline.project import command, joint_config, write_config
from tests.studies import ROOT

PLUGIN = """
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor as Executor
from snakemake_interface_executor_plugins.settings import CommonSettings
common_settings = CommonSettings(non_local_exec=True, implies_no_shared_fs=False, job_deploy_sources=False)
"""


def test_snakemake_reads_a_config_as_pcmodels_does(tmp_path):
    (tmp_path / "events.csv").write_text("no,t,site\n1,1,010\n2,2,8\n3,3,010\n3,4,010\n4,2,x\n")
    keys = "{events: events.csv, id: no, time: t, where: {site: [010]}}"
    (tmp_path / "config.yaml").write_text(f"datasets:\n  trial: {keys}\n")
    target = "results/data/trial/records.parquet"
    command(tmp_path, "snakemake", target, "-s", ROOT / "Snakefile", "--configfile", "config.yaml")
    assert pcm.load_study(tmp_path / "results" / "data" / "trial").ids.tolist() == ["1", "3"]


def test_a_cluster_is_not_capped_at_this_machines_cores(tmp_path):
    (plugin := tmp_path / "snakemake_executor_plugin_queue").mkdir()
    (plugin / "__init__.py").write_text(PLUGIN)
    (tmp_path / "lsf").mkdir()
    (tmp_path / "lsf" / "config.yaml").write_text("executor: queue\njobs: 10\n")
    datasets = {"big": {"simulated": {"generator": "joint_panel", "n": 5000}}}
    write_config(tmp_path, {"threads": 999, "datasets": datasets})

    def threads(*options):
        output = command(
            tmp_path, "pcmodels", "run", "config.yaml", "-n", *options, source=f"{ROOT}:{tmp_path}"
        )
        return max(map(int, re.findall(r"^ +threads: (\d+)", output, re.M)), default=1)

    assert threads() < threads("--profile", "lsf") == 999
    assert threads("--profile", "lsf", "--cores", "7") == 7


def test_a_lock_from_another_host_is_never_broken(tmp_path):
    (lock := tmp_path / ".snakemake" / "locks" / "0.output.lock").parent.mkdir(parents=True)
    lock.write_text("results/report.html\n")
    (marks := tmp_path / locks.STATE / "alive").mkdir(parents=True)
    (mark := marks / "workflow@node7@1").write_text(str(tmp_path / "results"))
    with pytest.raises(pcm.DataError, match=r"on node7 holds the lock.*--unlock"):
        locks.clear_after_dead_run(tmp_path, tmp_path / "results")
    assert lock.exists()
    mark.rename(marks / f"workflow@{socket.gethostname()}@1")
    locks.clear_after_dead_run(tmp_path, tmp_path / "results")
    assert not lock.exists()


@pytest.mark.parametrize(
    "text",
    [
        "a: " + "[" * 500 + "]" * 500,
        "a: &a [*a]",
        "k0: &k0 [x, x]\n" + "\n".join(f"k{k}: &k{k} [{f'*k{k - 1}, ' * 9}]" for k in range(1, 12)),
    ],
)
def test_a_config_is_measured_before_it_is_built(text, tmp_path):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(pcm.ConfigError, match="over the limit"):
        read_config(tmp_path / "config.yaml")


def test_a_full_disk_is_named(tmp_path, monkeypatch, capsys):
    joint_config(tmp_path)
    monkeypatch.chdir(tmp_path)
    usage = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert main(["run", "config.yaml"]) == 1
    assert "is full" in capsys.readouterr().err

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_text", full)
    assert main(["init", "trial_visits.csv", "-o", "new.yaml"]) == 1
    assert "The disk is full" in capsys.readouterr().err
