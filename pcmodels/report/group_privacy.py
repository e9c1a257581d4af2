"""Which groups of a dataset's description are hidden, so that every table and figure hides the same ones."""

from collections.abc import Sequence

from pcmodels.report.numbers import Row
from pcmodels.report.privacy import HIDDEN, Privacy, is_shown


class GroupCounts:
    """The counts of each group, and then of all if there are several, as the report may print them.

    Nothing is shown of a small group. The total would give it back, so the same goes for at least one other.
    """

    def __init__(self, about: Row, privacy: Privacy) -> None:
        self.privacy, self.columns = privacy, about["groups"]
        self.groups = self.columns[:-1] or self.columns
        sizes = [group["subjects"] for group in self.groups]
        texts = privacy.line(sizes)
        concealed = {
            k
            for k, (group, text) in enumerate(zip(self.groups, texts))
            if not is_shown(text) or privacy.is_small(group["ever"])
        }
        for k in sorted(range(len(sizes)), key=sizes.__getitem__) if concealed else ():
            if len(concealed) < 2 or sum(sizes[own] for own in concealed) < privacy.hide_below:
                concealed.add(k)
        texts = [HIDDEN if k in concealed and is_shown(text) else text for k, text in enumerate(texts)]
        total = self.columns[-1]["subjects"]
        self.subjects = [*texts, privacy.count(total)] if len(sizes) > 1 else [privacy.count(total)]
        self.is_concealed = [not is_shown(text) for text in self.subjects]
        self.concealed = {group["label"] for group, hide in zip(self.groups, self.is_concealed) if hide}

    def unless_concealed(self, texts: Sequence[str]) -> list[str]:
        return [HIDDEN if hide else text for hide, text in zip(self.is_concealed, texts)]

    def counts(self, counts: Sequence[float], most: Sequence[float] | None = None) -> list[str]:
        """`most` has the largest value that each could take, if the reader can know it."""
        parts = [self.merged(values[: len(self.groups)]) for values in (counts, most or counts)]
        texts = self.spread(self.privacy.line(parts[0], most=parts[1] if most else None))
        return self.unless_concealed([*texts, self.privacy.count(counts[-1])][-len(counts) :])

    def merged(self, counts: Sequence[float]) -> list[float]:
        """Of the groups that are shown, and then the sum of the others, which the total gives."""
        shown = [count for count, hide in zip(counts, self.is_concealed) if not hide]
        return [*shown, sum(counts) - sum(shown)] if self.concealed else shown

    def spread(self, texts: Sequence[str]) -> list[str]:
        """From the columns of `merged` back to the groups."""
        shown = iter(texts)
        return [HIDDEN if hide else next(shown) for _, hide in zip(self.groups, self.is_concealed)]

    def events(self, name: str) -> list[str]:
        return self.counts([column["events"][name] for column in self.columns])

    def deaths(self) -> list[str]:
        return self.counts(*([column[key] for column in self.columns] for key in ("deaths", "ever")))

    def with_hidden_events(self, name: str) -> set[str]:
        """The groups whose mean count must be hidden, since their size would turn it into their events."""
        return {group["label"] for group, text in zip(self.groups, self.events(name)) if not is_shown(text)}
