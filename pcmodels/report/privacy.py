"""What a report that is sent on must not show: subjects' ids, absolute paths and small counts."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from pcmodels.files.columns import plain_name

HIDDEN = "hidden"
# An id may hold any character, so each of these takes the rest of its line.
_ID_LISTS = (
    (r"^ +(row \d+|and [\d,]+ more).*\n?", ""),
    (r"(, of|, for|:) subject .*", "."),
    (r"( (for|of) |\()subject (?!columns? ).*", r"\1some subjects (the log names them)."),
    (
        r"^((?:Warning: )?(?:Dropped|Left out) [\d,]+ subjects? with (?:a missing '.*?'|no time at risk)): .*",
        r"\1.",
    ),
    (r"^(Ids that differ only in case are different subjects): .*", r"\1."),
    (r"(No subject is left|A fit needs at least two subjects)\. .*", r"\1."),
    (r"^Only one subject has the level .* of ('.*'\. Check)", r"Only one subject has some level of \1"),
)
_PATH = re.compile(
    r"""(?<![\w.:/<)\]])(?:~|[A-Za-z]:)?[/\\](?:[^\s/\\'"`,;:()]+(?: [^\s/\\'"`,;:()]+)*[/\\])+(?=[^\s/\\])"""
)
_COUNTED = "subject|event|visit|row|death|value|blank|late entrant|gap|episode|fewer"
_COUNT = re.compile(rf"(?<![\d.,])(\d{{1,3}}(?:,\d{{3}})*) (?=(?:terminal |later )?(?:{_COUNTED})s?\b)")


@dataclass(frozen=True)
class Privacy:
    hide_below: int = 0
    show_ids: bool = False
    id_names: tuple[str, ...] = ()  # the datasets' id columns

    def names_subjects(self, name: object) -> bool:
        return (
            not self.show_ids and isinstance(name, str) and plain_name(name) in map(plain_name, self.id_names)
        )

    def is_small(self, count: float) -> bool:
        return 0 < count < self.hide_below

    def count(self, count: float) -> str:
        return f"<{self.hide_below}" if self.is_small(count) else f"{count:,.0f}"

    def hidden_cells(self, counts: list[list[float]]) -> set[tuple[int, int]]:
        """The small ones, and others until no row or column gives one away through its total."""
        cells = {(r, c): value for r, row in enumerate(counts) for c, value in enumerate(row) if value}
        hidden = {cell for cell, value in cells.items() if self.is_small(value)}
        lines = [
            [cell for cell in cells if cell[axis] == k]
            for axis in (0, 1)
            for k in {cell[axis] for cell in cells}
        ]
        while lone := [line for line in lines if len(line) > 1 and len(hidden.intersection(line)) == 1]:
            hidden.add(min((cell for cell in lone[0] if cell not in hidden), key=cells.__getitem__))
        return hidden

    def counts(self, counts: list[list[float]]) -> list[list[str]]:
        hidden = self.hidden_cells(counts)
        return [
            [
                HIDDEN if (r, c) in hidden and not self.is_small(value) else self.count(value)
                for c, value in enumerate(row)
            ]
            for r, row in enumerate(counts)
        ]

    def text(self, text: str) -> str:
        """A note, a warning or an error."""
        for pattern, replacement in () if self.show_ids else _ID_LISTS:
            text = re.sub(pattern, replacement, text, flags=re.M)
        if any(map(self.names_subjects, re.findall("'([^']*)'", text))):  # a `where` or a flag that lists ids
            text = re.sub(
                r"No subject has .* in ('.*'), which", r"No subject has one of the values in \1 that", text
            )
            text = re.sub(
                r"( is not | value |Choose from|Did you mean|It holds).*",
                r" (the log has the rest).",
                text,
            )
        if self.hide_below > 1:
            text = text.replace("Only one subject has", "Few subjects have")
            text = re.sub(r"its [\d,]+ blanks?", "its blanks", text)  # the rest may be few
        return _COUNT.sub(lambda found: self.count(int(found[1].replace(",", ""))) + " ", _PATH.sub("", text))

    def config(self, config: Mapping[str, Any]) -> Any:
        def clean(value: Any, key: object = None) -> Any:
            if isinstance(value, Mapping):
                if key in ("where", "na_values", "reference"):
                    return {name: HIDDEN if self.names_subjects(name) else own for name, own in value.items()}
                listed = self.names_subjects(value.get("column")) and "values" in value
                return {name: clean(own, name) for name, own in value.items()} | (
                    {"values": HIDDEN} if listed else {}
                )
            is_place = key in (
                "path",
                "url",
                "results",
                "local_data",
                "published",
                "visits",
                "events",
                "subjects",
                "changes",
            )
            return shown_path(value) if is_place and isinstance(value, str) else value

        return clean(config)


def shown_path(path: str) -> str:
    """Of an absolute path, only its last part; of an address, no password or query."""
    if re.match(r"\w+://", path):
        parts = urlsplit(path)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    return PurePosixPath(path.replace("\\", "/")).name if re.match(r"[/~\\]|[A-Za-z]:[/\\]", path) else path
