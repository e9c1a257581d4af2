"""What a step is given."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TextIO

from pcmodels.errors import WARNING, FitWarning
from pcmodels.runtime.progress import LongJobWarning


@dataclass(frozen=True)
class Job:
    """Files go by the names that the rule gives them."""

    settings: dict[str, Any]
    inputs: dict[str, list[Path]]
    outputs: dict[str, list[Path]]
    log: TextIO
    hints: dict[str, Any]  # may improve an error message, but never change a result
    sources: dict[str, str] = field(default_factory=dict)  # the data files, with their SHA-256

    def input(self, name: str) -> Path:
        return self.inputs[name][0]

    def output(self, name: str) -> Path:
        return self.outputs[name][0]

    def note(self, lines: Iterable[str]) -> None:
        for line in lines:
            print(line, file=self.log)

    @contextmanager
    def keeping_warnings(self, kept: list[str], about: str) -> Iterator[None]:
        """Add warnings about the results to `kept`, for the report, as well as to the log."""
        with warnings.catch_warnings():
            show = warnings.showwarning

            def keep(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
                if not issubclass(category, FitWarning) or category is LongJobWarning:
                    show(message, category, *where, **more)
                elif (text := f"{about}: {message}") not in kept:
                    kept.append(text)
                    self.note([WARNING + text])

            warnings.showwarning = keep
            yield
