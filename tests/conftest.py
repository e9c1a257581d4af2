import pytest

from pcmodels.models.registry import MODELS


@pytest.fixture(autouse=True)
def minimal_model(request, monkeypatch):
    """It is in the registry only for the tests that ask for it by name."""
    if "minimal" in request.node.name:
        monkeypatch.setitem(MODELS, "minimal", "tests.models.minimal:Minimal")
