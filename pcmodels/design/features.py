"""What an analysis can ask of a model, and the refusal when the model cannot do it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from pcmodels.errors import UnsupportedError

Feature = Literal["changes"]
FEATURES: dict[Feature, str] = {"changes": "time-varying covariates"}


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a model asks of the data, and which features it supports."""

    name: str
    response: Literal["count", "counts", "numeric", "event"]
    supports: tuple[Feature, ...] = ()
    covariates_outlast_followup: bool = False
    uses_baseline_visit: bool = False
    additive: bool = False

    @property
    def kind(self) -> Literal["visits", "events"]:
        return "events" if self.response == "event" else "visits"

    def require(self, feature: Feature, detail: str = "", advice: str = "") -> None:
        if feature in self.supports:
            return
        able = [other.name for other in _every_model() if feature in other.supports]
        raise UnsupportedError(
            f"{self.name} cannot use {FEATURES[feature]}{detail}. These can: {', '.join(able)}. {advice}".strip()
        )


_every_model: Callable[[], Iterable[Needs]] = tuple


def name_alternatives_from(every_model: Callable[[], Iterable[Needs]]) -> None:
    """The registry is above this layer, so it introduces itself."""
    global _every_model
    _every_model = every_model
