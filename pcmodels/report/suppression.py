"""Secondary suppression: which further cells to hide, so that the totals do not give a small count away.

A small count is safe if some other table agrees with all that is shown, and has one more or one fewer in its place.
The reader is taken to know that a cell marked as small is from 1 to the limit less 1, and that any other hidden cell
is at least the limit. Each function gives None where no choice of cells is safe against such a reader.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np

Cell = tuple[int, int]


def _can_move(count: float, step: int, limit: int, most: float = math.inf) -> bool:
    """Whether a hidden count could be one more or fewer, and still be marked as it is."""
    return count > 0 and 0 < count + step <= most and (count < limit) == (count + step < limit)


def hidden_in_line(
    counts: Sequence[float], limit: int, *, most: Sequence[float] | None = None, known: Collection[int] = ()
) -> set[int] | None:
    """Of counts whose total is shown. Each may have a known maximum, and the `known` ones are shown elsewhere."""
    caps = [math.inf] * len(counts) if most is None else most
    small = [k for k, count in enumerate(counts) if 0 < count < limit]
    hidden, total = set(small), sum(counts)
    for k in small:
        steps = [step for step in (1, -1) if _can_move(counts[k], step, limit, caps[k])]
        if total < limit and any(_can_move(total, step, limit) for step in steps):
            continue
        partners = [
            other
            for other, count in enumerate(counts)
            if other != k
            and (other in small or other not in known)
            and any(_can_move(count, -step, limit, caps[other]) for step in steps)
        ]
        if not partners:
            return None
        hidden.add(min(partners, key=lambda other: (other not in hidden, counts[other])))
    return hidden


def hidden_in_table(
    counts: Sequence[Sequence[float]], limit: int, hidden_totals: Collection[int] = ()
) -> set[Cell] | None:
    """Of a table whose column totals are shown, and whose row totals are too, except in the rows `hidden_totals`.

    Adding and taking away one in turn, around a cycle of hidden cells, changes no total. Each small cell gets the
    cycle that hides least. Rows and columns are the nodes of a graph, with one more for the column of totals.
    """
    from scipy.sparse.csgraph import dijkstra

    rows, columns = len(counts), len(counts[0])
    cells = {(r, c): count for r, row in enumerate(counts) for c, count in enumerate(row)}
    cells |= {(r, columns): sum(counts[r]) for r in hidden_totals}
    small = [cell for cell, count in cells.items() if 0 < count < limit]
    hidden = {*small, *((r, columns) for r in hidden_totals)}

    def arc(cell: Cell, step: int) -> tuple[int, int]:
        row, column = cell[0], rows + cell[1]
        return (row, column) if (step > 0) == (cell[1] < columns) else (column, row)

    moves = {
        arc(cell, step): cell
        for cell, count in cells.items()
        for step in (1, -1)
        if _can_move(count, step, limit)
    }
    for cell in small:
        costs = np.zeros((rows + columns + 1,) * 2)
        for ends, other in moves.items():
            if other != cell:
                costs[ends] = 0.001 if other in hidden else cells[other]
        cycles = []
        for start, end in (arc(cell, step) for step in (1, -1) if arc(cell, step) in moves):
            distance, before = dijkstra(costs, indices=end, return_predecessors=True)
            if np.isfinite(distance[start]):
                path, node = [], start
                while node != end:
                    path.append(moves[before[node], node])
                    node = before[node]
                cycles.append((distance[start], path))
        if not cycles:
            return None
        hidden.update(min(cycles)[1])
    return {cell for cell in hidden if cell[1] < columns}
