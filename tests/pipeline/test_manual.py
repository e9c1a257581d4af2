"""The manual's examples run, and its links lead somewhere."""

import re

import matplotlib
import pytest

from pcmodels.pipeline.planning.config import Config
from pcmodels.pipeline.planning.config_files import read_config
from tests.studies import ROOT

PAGES = {
    str(path.relative_to(ROOT)): path
    for pattern in ("README.md", "*/README.md", "docs/**/*.md")
    for path in ROOT.glob(pattern)
    if not str(path.relative_to(ROOT)).startswith(".")
}


@pytest.mark.parametrize("name", PAGES)
def test_page(name, tmp_path, monkeypatch):
    text = PAGES[name].read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (PAGES[name].parent / target).exists(), target
    (tmp_path / "resources").symlink_to(ROOT / "resources")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.S)), {})
    for config in re.findall(r"```yaml\n(\w.*?)```", text, re.S):
        (tmp_path / "config.yaml").write_text(config)
        Config.checked(read_config("config.yaml"))
