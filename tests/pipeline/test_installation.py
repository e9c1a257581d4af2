import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pandas as pd
import pytest

from tests.pipeline.project import command, write_config
from tests.studies import BLADDER_FORMULA, ROOT, bladder_keys, close

COMPILE_PROBE = """
import gc, warnings, numba
from pcmodels.cli import main
from pcmodels.design.features import models_with
from pcmodels.models.registry import MODELS, build_model
from pcmodels.fitting.abilities import Residuals
from tests.studies import analysis_settings, has, random_study

def compiled():
    kernels = (each for each in gc.get_objects() if type(each) is numba.core.registry.CPUDispatcher)
    return {(each.__name__, str(signature)) for each in kernels for signature in each.signatures}

main(["compile"])
before = compiled()
assert before
warnings.simplefilter("ignore")
for name in MODELS:
    for right in ("arm", "arm + age", *["arm + strata(site)"] * (name in models_with("strata"))):
        settings = analysis_settings(name, right) | {"resamples": 2}
        study = random_study(3, 90, kind="events" if settings["formula"].startswith("event") else "visits")
        for more in [{}, {"equations": "published", "formula": f"a ~ {right}"}][: 1 + (name == "joint_panel")]:
            fit = build_model(name, settings | more).fit(study)
            if has(name, Residuals):
                fit.lack_of_fit(2)
large = build_model("joint_panel", {"formula": "a ~ arm + age + strata(site)", "weight": "efficient"})
large.fit(random_study(3, 1000)).lack_of_fit(2)
print(sorted(compiled() - before))
"""


def call(*arguments, **options):
    done = subprocess.run([*map(str, arguments)], text=True, capture_output=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_an_installed_wheel_runs_the_bladder_analysis(tmp_path):
    """The new environment borrows this one's libraries, but not its pcmodels."""
    keys = bladder_keys()
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    venv.create(tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-deps",
        "--no-index",
        *tmp_path.glob("*.whl"),
    )
    packages = next((tmp_path / "venv").glob("lib/*/site-packages"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (work := tmp_path / "work").mkdir()
    write_config(
        work,
        {
            "datasets": {"bladder": keys},
            "analyses": {
                "tumours": {"dataset": "bladder", "model": "joint_panel", "formula": BLADDER_FORMULA}
            },
        },
    )
    (packages / "csv.py").write_text("raise ImportError('site-packages came before the standard library')")
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    call(python.with_name("pcmodels"), "run", "config.yaml", cwd=work, env=clean)
    close(
        pd.read_csv(work / "results/analyses/tumours/estimates.csv").estimate[:2],
        [-1.51800385, 1.29547056],
        1e-6,
    )
    assert (work / "results" / "report.html").is_file()


@pytest.mark.parametrize("has_cache", [True, False])
def test_kernels_work_where_the_package_cannot_be_written_to(tmp_path, has_cache):
    """A file in the place of each cache folder stops even root from writing there."""
    shutil.copytree(ROOT / "pcmodels", tmp_path / "pcmodels", ignore=shutil.ignore_patterns("__pycache__"))
    for module in (tmp_path / "pcmodels").rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").mkdir() if has_cache else (tmp_path / "home").touch()
    code = (
        "import os, pcmodels as p; assert p.__file__.startswith(os.getcwd()); "
        "p.SunWei('count ~ x').fit(p.JointPanelGenerator().draw())"
    )
    places = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}
    call(
        sys.executable,
        "-c",
        code,
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | places,
    )
    assert bool(list(tmp_path.glob("home/**/*.nbi"))) == has_cache


def test_compile_leaves_nothing_for_the_first_run(tmp_path):
    (tmp_path / "probe.py").write_text(COMPILE_PROBE)
    assert command(tmp_path, "probe").strip() == "[]"


def test_importing_loads_no_heavy_library(tmp_path):
    (tmp_path / "probe.py").write_text(
        "import sys, pcmodels.pipeline.planning.plan, pcmodels as p\n"
        "p.Study, p.models.registry.declarations()\n"
        "print(sorted({'numba', 'pandas', 'scipy', 'matplotlib', 'pyarrow', 'formulaic'} & set(sys.modules)))"
    )
    assert command(tmp_path, "probe").strip() == "[]"
