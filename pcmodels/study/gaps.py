"""Stretches after entry in which a subject is not at risk."""

from dataclasses import dataclass

import numpy as np

from pcmodels.runtime.arrays import Array, latest_row


@dataclass(frozen=True, eq=False)
class Gaps:
    """Each is (start, stop]. They are sorted by subject and start, and do not overlap."""

    subject: Array
    start: Array
    stop: Array

    @classmethod
    def none(cls) -> "Gaps":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.subject)

    def among(self, kept: Array) -> "Gaps":
        own = kept[self.subject]
        return Gaps((np.cumsum(kept) - 1)[self.subject[own]], self.start[own], self.stop[own])

    def within(self, entry: Array, followup: Array) -> "Gaps":
        start = np.maximum(self.start, entry[self.subject])
        stop = np.minimum(self.stop, followup[self.subject])
        return Gaps(self.subject[stop > start], start[stop > start], stop[stop > start])

    def cover(self, subject: Array, time: Array) -> Array:
        if not len(self):
            return np.zeros(len(subject), dtype=bool)
        row = np.minimum(latest_row(self.subject, self.start, subject, time), len(self) - 1)
        return np.asarray(
            (self.subject[row] == subject) & (self.start[row] < time) & (time <= self.stop[row])
        )

    def without(self, others: "Gaps") -> "Gaps":
        """The parts that `others` do not cover."""
        if not len(self) or not len(others):
            return self
        subject = np.concatenate([self.subject, self.subject, others.subject, others.subject])
        edge = np.concatenate([self.start, self.stop, others.start, others.stop])
        order = np.lexsort((edge, subject))
        same_subject = np.diff(subject[order]) == 0
        subject, start, stop = subject[order][1:], edge[order][:-1], edge[order][1:]
        kept = (stop > start) & self.cover(subject, stop) & ~others.cover(subject, stop)
        kept &= same_subject
        return Gaps(subject[kept], start[kept], stop[kept])
