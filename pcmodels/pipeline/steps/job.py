"""What a step is given."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO


@dataclass(frozen=True)
class Job:
    """Files go by the names that the rule gives them."""

    settings: dict[str, Any]
    inputs: dict[str, list[Path]]
    outputs: dict[str, list[Path]]
    log: TextIO
    hints: dict[str, Any]  # may improve an error message, but never change a result

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    def output(self, name: str) -> Path:
        return self.outputs[name][0]

    def note(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(line, file=self.log)
