"""Public studies go from `init` to a report with no edit to their data."""

import pytest
import yaml

from pcmodels.pipeline.planning.config_files import read_config
from tests.pipeline.project import command, run, table
from tests.studies import close, shared


def analysed(folder, files, formula, **keys):
    command(folder, "pcmodels", "init", *map(shared, files))
    config = read_config(folder / "config.yaml")
    config["datasets"]["study"] |= keys
    config["analyses"]["main"] |= {"model": "recurrent_rate", "formula": formula, "draws": 50}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    run(folder)
    return table(folder, "main"), " ".join((folder / "results" / "report.html").read_text().split())


def test_cdisc_adverse_events(tmp_path):
    found, page = analysed(tmp_path, ["adae.rda", "adsl.rda"], "event ~ TRT01A")
    close(found[["estimate", "se"]], [[0.682709, 0.140282], [0.622086, 0.130707]], 1e-6)
    assert "254 subjects, 1,122 events" in page


def test_colorectal_cancer(tmp_path):
    found, page = analysed(tmp_path, ["colorectal.rda"], "event ~ treatment")
    assert found.estimate[0] == pytest.approx(-0.266773, abs=1e-6)
    assert "139 events" in page


def test_heart_failure(tmp_path):
    codes = {key: {"column": "status", "values": [code]} for key, code in (("event", 1), ("terminal", 2))}
    _, page = analysed(tmp_path, ["hfaction.csv"], "event ~ trt", **codes)
    assert "741 subjects with 1,390 events" in page
    assert "124 terminal events" in page
