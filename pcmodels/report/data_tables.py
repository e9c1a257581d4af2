"""The report's tables of a dataset."""

import math
from collections.abc import Mapping, Sequence

from pcmodels.report import naming, numbers
from pcmodels.report.naming import Labels, label, level_name
from pcmodels.report.numbers import BLANK, Row, fixed, number, with_interval
from pcmodels.report.privacy import HIDDEN, Privacy
from pcmodels.report.text_table import TextTable

INDENT = "\u2003"
_CHECKS = {
    "last_response_predicts_visits": "Does the last result predict the next visit?",
    "visits_tied_to_response": "Do frequent visitors differ?",
    "death_tied_to_response": "Is death tied to the response?",
}
_BURDEN = {
    "mean_count": "Mean number of events",
    "area": "Area under the mean count (time lived after events)",
    "time_alive": "Mean time alive",
    "rate_while_alive": "Event rate while alive",
}


def _with_total(counts: Sequence[float], privacy: Privacy) -> list[str]:
    """The last is the total, if there are several."""
    return [*privacy.counts([list(counts[:-1])])[0], privacy.count(counts[-1])]


def groups(about: Row, labels: Labels, privacy: Privacy) -> TextTable:
    columns, unit, by = about["groups"], about["time_unit"], about["group"] or ""
    per, factor = naming.per_time(unit)
    exposure = [column["time_at_risk"] for column in columns]

    def counts(key: str) -> list[str]:
        return _with_total([column[key] for column in columns], privacy)

    def with_rates(title: str, totals: list[float]) -> list[list[str]]:
        texts = _with_total(totals, privacy)
        crude = [number(total / time * factor) if time else BLANK for total, time in zip(totals, exposure)]
        return [
            [title, *texts],
            [
                f"{INDENT}Crude rate {per}",
                *(own if text[0].isdigit() else HIDDEN for own, text in zip(crude, texts)),
            ],
        ]

    def unless_small(texts: list[str]) -> list[str]:
        return [
            HIDDEN if privacy.is_small(column["subjects"]) else text for column, text in zip(columns, texts)
        ]

    spreads = _quartiles([column["followup"] for column in columns])
    rows = [
        ["Subjects", *counts("subjects")],
        [f"Follow-up{f' ({unit})' * bool(unit)}, median (quartiles)", *unless_small(spreads)],
        [
            "Person-years" if unit else "Person-time",
            *unless_small([number(time * (100 / factor if unit else 1)) for time in exposure]),
        ],
    ]
    if about["kind"] == "visits":
        rows += [["Visits", *counts("visits")], ["Subjects never seen after time 0", *counts("unseen")]]
    for name in columns[0]["events"]:
        title = (
            "Events" if about["kind"] == "events" and name not in labels else f"Events: {label(name, labels)}"
        )
        own = with_rates(title, [column["events"][name] for column in columns])
        if about["kind"] == "visits":  # counts are known only up to the last visit
            seen = [
                column["events"][name] / column["time_seen"] * factor if column["time_seen"] else math.nan
                for column in columns
            ]
            own[1] = [
                f"{own[1][0]}, to the last visit",
                *(text if text == HIDDEN else number(rate) for text, rate in zip(own[1][1:], seen)),
            ]
        rows += own
    rows += with_rates("Terminal events", deaths := [column["deaths"] for column in columns])[
        : 1 + any(deaths)
    ]
    return TextTable(
        [label(by, labels), *(level_name(by, column["label"], labels) for column in columns)], rows
    )


def _quartiles(columns: Sequence[Sequence[float]]) -> list[str]:
    """Each median with its quartiles, all to one place."""
    known = [own for own in columns if not math.isnan(own[1])]
    whole = not any(value % 1 for own in known for value in own)
    places = 0 if whole else numbers.places_for(max(own[2] - own[0] for own in known) or known[0][1], 2)
    texts = ([fixed(value, places) for value in own] for own in columns)
    return [middle if middle == BLANK else f"{middle} ({low} to {high})" for low, middle, high in texts]


def baseline(about: Row, labels: Labels, privacy: Privacy) -> TextTable:
    by = about["group"] or ""
    variables: dict[str, dict[str, list[Row]]] = {}
    for row in about["baseline"]:
        variables.setdefault(row["variable"], {}).setdefault(row["level"], []).append(row)
    first = next(iter(next(iter(variables.values())).values())) if variables else []
    sizes = _with_total([row["n"] + row["missing"] for row in first] or [0], privacy)
    header = [
        "",
        *(
            f"{level_name(by, row['group'], labels)} (n\u00a0=\u00a0{size})"
            for row, size in zip(first, sizes)
        ),
    ]
    compared = ["SMD" if len(first) == 3 else "Largest SMD"] * (len(first) > 1)
    rows = [line for name, levels in variables.items() for line in _variable(name, levels, labels, privacy)]
    return TextTable(header + compared, [line[: len(header) + len(compared)] for line in rows])


def _variable(
    name: str, levels: Mapping[str, list[Row]], labels: Labels, privacy: Privacy
) -> list[list[str]]:
    first = next(iter(levels.values()))
    counts = [[row["n"] if level == "" else row["count"] for row in own] for level, own in levels.items()]
    counts.append([row["missing"] for row in first])
    parts, totals = privacy.counts([own[:-1] for own in counts]), privacy.counts([own[-1:] for own in counts])
    texts = [part + total for part, total in zip(parts, totals)]

    def smd(own: list[Row], cells: list[str]) -> str:
        known = [row["smd"] for row in own if not math.isnan(row["smd"])]
        return (
            fixed(max(known, key=abs), 2) if known and all(cell[0] not in "<h" for cell in cells) else BLANK
        )

    if "" in levels:
        total = first[-1]
        # A skewed column is better told by its quartiles.
        skewed = abs(total["mean"] - total["median"]) > 0.25 * total["sd"]
        places = max(numbers.places_for(total["sd"], 2), int(total["sd"] < 100))
        cells = [f"{fixed(row['mean'], places)} ({fixed(row['sd'], places)})" for row in first]
        cells = _quartiles([(row["q1"], row["median"], row["q3"]) for row in first]) if skewed else cells
        cells = [HIDDEN if privacy.is_small(row["n"]) else cell for row, cell in zip(first, cells)]
        lines = [
            [
                f"{label(name, labels)}, {'median (quartiles)' if skewed else 'mean (SD)'}",
                *cells,
                smd(first, cells),
            ]
        ]
    else:
        lines = [[f"{label(name, labels)}, n (%)", *[""] * (len(first) + 1)]]
        for (level, own), shown in zip(levels.items(), texts):
            # A percentage would give away the number who have a value.
            cells = [
                f"{text} ({fixed(row['percent'], 0)}%)"
                if text[0].isdigit() and absent[0].isdigit() and row["n"]
                else text
                for row, text, absent in zip(own, shown, texts[-1])
            ]
            lines.append([INDENT + level_name(name, level, labels), *cells, smd(own, cells)])
    return lines + [[f"{INDENT}Missing", *texts[-1], ""]] * any(counts[-1])


def flow(about: Row, analyses: Mapping[str, Row], dataset: str, privacy: Privacy) -> TextTable:
    read, subjects = about["read"], about["subjects"]
    rows = [
        [f"Rows read from the table of {role}", privacy.count(read[role])]
        for role in ("visits", "events", "subjects", "changes")
        if role in read
    ]
    chosen = read.get("chosen", subjects)
    listed = read.get("listed", chosen)
    losses = {
        "Left out by the selection (where)": listed - chosen,
        "Dropped for a missing value": chosen - subjects,
    }
    if listed > subjects:
        rows.append(
            [
                "Subjects in the files",
                HIDDEN if any(map(privacy.is_small, losses.values())) else privacy.count(listed),
            ]
        )
        rows += [[INDENT + reason, privacy.count(count)] for reason, count in losses.items() if count]
    rows.append(["Subjects in the study", privacy.count(subjects)])
    sizes = {name: own["sizes"]["subjects"] for name, own in analyses.items() if own["dataset"] == dataset}
    for size in sorted(set(sizes.values()), reverse=True):
        rows.append(
            [
                f"{INDENT}Analysed in {', '.join(name for name in sizes if sizes[name] == size)}",
                privacy.count(size),
            ]
        )
    return TextTable(["From the files to the analyses", "Number"], rows)


def burden(about: Row, labels: Labels) -> TextTable:
    by, unit, rows, quantity = about["group"] or "", about["time_unit"], [], None
    per, factor = naming.per_time(unit)
    for row in about["burden"]:
        if row["quantity"] != quantity:
            quantity = row["quantity"]
            units = (
                f", {per}"
                if quantity == "rate_while_alive"
                else f", in {unit}" * bool(unit and quantity != "mean_count")
            )
            rows.append([_BURDEN[quantity] + units])
        is_ratio = " / " in row["group"] and row["group"] not in about["labels"]
        scale = factor if quantity == "rate_while_alive" and not is_ratio else 1.0
        estimate, interval = with_interval(
            [row[key] * scale for key in ("estimate", "lower", "upper")], ratio=is_ratio
        )
        name = level_name(by, row["group"], labels)
        rows.append(
            [
                name if row["group"] in about["labels"] else name.replace(" - ", " \u2212 "),
                estimate,
                interval or BLANK,
                numbers.p_value(row["p_value"]),
            ]
        )
    return TextTable([label(by, labels), "Estimate", "95% CI", "p"], rows)


def pattern(about: Row, privacy: Privacy) -> TextTable:
    unit, rows = f" ({about['time_unit']})" if about["time_unit"] else "", []
    periods = [row for row in about["pattern"] if row["followed"]]
    for row, gaps in zip(
        periods, _quartiles([(row["gap_q1"], row["gap_median"], row["gap_q3"]) for row in periods])
    ):
        shares = [row[key] for key in ("none", "one", "more")]
        hidden = privacy.hidden_cells([[round(share * row["followed"]) for share in shares]])
        rows.append(
            [
                f"{numbers.plain(row['start'])} to {numbers.plain(row['end'])}",
                privacy.count(row["followed"]),
                *(HIDDEN if (0, k) in hidden else f"{share:.0%}" for k, share in enumerate(shares)),
                HIDDEN if privacy.is_small(row["followed"]) else gaps,
            ]
        )
    return TextTable(
        [f"Period{unit}", "Followed", "No visit", "One", "More", "Gap, median (quartiles)"], rows
    )


def checks(found: Sequence[Row]) -> TextTable:
    rows = [
        [_CHECKS[row["check"]], row["advice"], fixed(row["estimate"], 2), numbers.p_value(row["p_value"])]
        for row in found
    ]
    return TextTable(["Check", "What it suggests", "Estimate", "p"], rows, 2)
