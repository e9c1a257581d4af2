"""What a step is given."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO


@dataclass(frozen=True)
class Job:
    settings: dict[str, Any]
    inputs: list[Path]
    outputs: list[Path]
    log: TextIO
    hint: str = ""  # may improve an error message, but never changes a result

    def note(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(line, file=self.log)
