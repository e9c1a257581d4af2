"""Numbers and fits in words. Sentences speak of association, and only of what a model estimates."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]
Labels = Mapping[str, str]
MOST_SENTENCES = 3
PROCESSES = {
    "response": "Response",
    "visits": "Visits",
    "terminal": "Terminal event",
    "dropout": "Dropout",
    "frailty": "Frailty",
}


def number(value: float | None, digits: int = 3) -> str:
    if value is None or math.isnan(value):
        return "\u2013"
    if value == 0 or not 1e-4 <= abs(value) < 1e7:
        text = f"{value:.{digits}g}"
    else:
        text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return re.sub("^-", "\u2212", text)


def fixed(value: float | None, places: int = 3) -> str:
    return "\u2013" if value is None or math.isnan(value) else f"{value:.{places}f}".replace("-", "\u2212")


def p_value(value: float, draws: int = 1000) -> str:
    floor = max(1 / draws, 0.001)
    return f"<{floor:.2g}" if value < floor else fixed(value, 3)


def p_relation(value: float, draws: int = 1000) -> str:
    text = p_value(value, draws)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"


def exp(value: float) -> float:
    return math.inf if value > 700 else math.exp(value)


def effect(row: Row) -> tuple[float, float, float]:
    """Estimate and limits, as a ratio where the model has one."""
    estimate, lower, upper = row["estimate"], row["lower"], row["upper"]
    return (exp(estimate), exp(lower), exp(upper)) if row["scale"] == "ratio" else (estimate, lower, upper)


def effect_numbers(row: Row) -> tuple[str, str]:
    """The effect and its interval, with more digits for a ratio that is very near 1."""
    values, digits = effect(row), 3
    if row["scale"] == "ratio" and 0 < row["upper"] - row["lower"] < 0.05:
        digits = min(8, 2 - math.floor(math.log10(row["upper"] - row["lower"])))
    if row["se"] == 0:
        return number(values[0]), ""
    estimate, lower, upper = (number(value, digits) for value in values)
    return estimate, "" if math.isnan(values[1]) else f"{lower} to {upper}"


def label(term: str, labels: Labels, contrasts: Mapping[str, Mapping[str, str]] | None = None) -> str:
    """A term or column in the user's words. A factor's term becomes `name: level vs reference`."""
    if term in labels:
        return labels[term]
    contrast = (contrasts or {}).get(term, {})
    if term.endswith("]") and "level" in contrast:
        return f"{label(contrast['name'], labels)}: {contrast['level']} vs {contrast['reference']}"
    return re.sub(r"[^\W\d][\w.]*", lambda word: labels.get(word[0], word[0]), term)


def response_label(summary: Row, labels: Labels) -> str:
    return " and ".join(label(name, labels) for name in summary["responses"])


def per_time(summary: Row) -> str:
    return f"per {(summary['time_unit'] or 'unit of times')[:-1]}"


def outcome(row: Row, summary: Row, labels: Labels, response: str | None = None) -> str:
    """What a coefficient acts on, with the response's name."""
    text = str(row["outcome"])
    if row["process"] != "response":
        return text
    name = response or response_label(summary, labels)
    if summary["records"] == "events":
        named = summary["responses"][0] in labels
        return text.replace("event rate", f"rate of {name}").replace("events", name) if named else text
    return text.replace("count", f"count of {name}").replace("mean response", f"mean of {name}")


def axis_title(row: Row, summary: Row, labels: Labels) -> str:
    what = outcome(row, summary, labels)
    if row["scale"] == "variance":
        return "Variance of the frailty"
    if row["scale"] == "ratio":
        return f"Ratio of the {what}"
    return f"Difference in the {what}" + (f" ({per_time(summary)})" if _is_rate(row) else "")


def _is_rate(row: Row) -> bool:
    return bool(re.search("rate|hazard", row["outcome"]))


def sentences(summary: Row, labels: Labels) -> list[str]:
    """The first few response effects that can be read alone."""
    rows = [row for row in summary["estimates"] if row["process"] == "response"]
    if not rows:
        return ["No covariates: only the baseline is estimated."]
    found = [text for row in rows if (text := _sentence(row, summary, labels))]
    rest = len(rows) - len(found[:MOST_SENTENCES])
    if not found:
        return ["Its terms act together (interactions or curves), so read them from the table."]
    return found[:MOST_SENTENCES] + [f"The table has {rest} more."] * (rest > 0)


def _sentence(row: Row, summary: Row, labels: Labels) -> str | None:
    term, response = row["term"], None
    for name in summary["responses"] if summary["settings"].get("effects") == "by_type" else ():
        if term.endswith(f"[{name}]"):
            term, response = term[: -len(name) - 2], label(name, labels)
    contrast = summary["contrasts"].get(term)
    if contrast is None:
        return None
    name = label(contrast["name"], labels)
    cause = f"For each unit more of {name},"
    if "level" in contrast:
        cause = f"With {name} = {contrast['level']} rather than {contrast['reference']},"
    estimate, interval = effect_numbers(row)
    what, limits = (
        outcome(row, summary, labels, response),
        f"95% CI {interval}" if interval else "no interval computed",
    )
    what += "," if "," in what else ""
    if row["scale"] == "ratio":
        change = f"is {estimate} times as high"
    else:
        change = f"differs by {'+' * (row['estimate'] > 0)}{estimate}" + (
            f" {per_time(summary)}" if _is_rate(row) else ""
        )
    doubt = "; this is compatible with no difference" if row["lower"] <= 0 <= row["upper"] else ""
    return f"{cause} the {what} {change} ({limits}){doubt}."


def verdict(tests: list[Row], draws: int, labels: Labels) -> tuple[str, str]:
    """Whether the model check passed, as a key and a sentence. Tests of form share their 5% (Bonferroni)."""
    overall = next((test for test in tests if test["test"] == "lack_of_fit"), None)
    if overall is None:
        return "unchecked", "The model check was not run."
    forms = [test for test in tests if test["test"].startswith("functional_form")]
    curved = [
        label(test["test"].split(": ", 1)[1], labels) for test in forms if test["p_value"] < 0.05 / len(forms)
    ]
    p = f"p {p_relation(overall['p_value'], draws)}"
    form = f" The effect of {', '.join(curved)} does not look linear." if curved else ""
    if overall["p_value"] < 0.05:
        return "failed", f"Model check failed ({p}): the model may not describe these data.{form}"
    if curved:
        return "failed", f"Model check failed in part. The overall test passed ({p}).{form}"
    return "passed", f"Model check passed ({p}): no sign of poor fit, which does not prove the model right."


def details(summary: Row) -> list[str]:
    """How the fit converged and was resampled."""
    stages = ", ".join(f"{stage} {count}" for stage, count in summary["iterations"].items())
    lines = [f"Every stage converged. Iterations: {stages}." if stages else "The fit has a closed form."]
    if summary["variance"] == "sandwich":
        lines.append("Standard errors are sandwich estimates, which need no resampling.")
    else:
        kind = "bootstrap" if summary["variance"] == "bootstrap" else "multiplier"
        lines.append(
            f"{summary['resamples']:,} {kind} resamples, of which {summary['failed_resamples']:,} failed."
        )
    if (check := summary["check"])["draws"]:
        failed = f"; {check['failed_draws']:,} more draws failed" if check["failed_draws"] else ""
        lines.append(f"The supremum test used {check['draws']:,} draws, on {check['grid']}{failed}.")
    return lines


def design_sentences(summary: Row, labels: Labels) -> list[str]:
    """Who was analysed and for how long, and what was stratified, clustered and weighted."""
    sampling, where = summary["sampling"], summary["settings"].get("where") or {}
    kept = " and ".join(
        f"{label(name, labels)} was {' or '.join(map(str, own))}" for name, own in where.items()
    )
    strata = " and ".join(label(name, labels) for name in sampling.get("strata", ()))
    cluster, weights = (label(sampling.get(key) or "", labels) for key in ("cluster", "case_weights"))
    offsets = " + ".join(label(text, labels) for text in sampling.get("offsets", ()))
    sentences = {
        f"It was restricted to subjects for whom {kept}.": kept,
        f"The time at risk was {sampling.get('at_risk')}.": sampling.get("at_risk"),
        f"{sampling['stratified']} stratified by {strata} ({sampling['n_strata']:,} strata).": strata,
        f"The {sampling['n_clusters']:,} clusters of {cluster} were taken as the independent units.": cluster,
        f"Subjects were weighted by {weights}, taken as known sampling weights.": weights,
        f"The offset was {offsets}.": offsets,
    }
    return [text for text, applies in sentences.items() if applies]


def methods_paragraph(summary: Row, labels: Labels, check_draws: int, version: str) -> str:
    settings, sizes = summary["settings"], summary["sizes"]
    used = summary["resamples"] - summary["failed_resamples"]
    unit = "cluster" if summary["sampling"]["n_clusters"] < sizes["subjects"] else "subject"
    variance = {
        "sandwich": f"Standard errors were robust (sandwich) estimates, with each {unit} as a unit.",
        "multipliers": f"Standard errors came from {used:,} multiplier resamples.",
        "bootstrap": f"Standard errors came from {used:,} bootstrap resamples of {unit}s.",
    }[summary["variance"]]
    intervals = "Intervals were 95% Wald intervals."
    if settings["intervals"] == "adjusted":
        intervals = "The 95% intervals used t quantiles, adjusted for the size of the sample."
    has_errors = summary["variance"] == "sandwich" or used > 1
    options = [
        f"{key}: {', '.join(value) if isinstance(value, list) else value}"
        for key, value in settings.items()
        if value not in (None, [], "one")
        and key not in ("formula", "resamples", "seed", "variance", "intervals", "case_weights", "where")
    ]
    terms = dict.fromkeys(
        label(row["term"], labels, summary["contrasts"])
        for row in summary["estimates"]
        if row["process"] == "response"
    )
    parts = [
        f"The analysis of {response_label(summary, labels)} used {sizes['subjects']:,} subjects",
        f"with {sizes['records']:,} {summary['records']}.",
        summary["method"],
        *design_sentences(summary, labels),
        f"The terms were: {'; '.join(terms)}." if terms else "There were no covariates.",
        f"{variance} {intervals}" if has_errors else "",
        f"Fit was checked by a supremum test on cumulative residuals, with {check_draws:,} draws."
        if check_draws
        else "",
        f"Calculations used pcmodels {version}" + (f" ({'; '.join(options)})." if options else "."),
    ]
    return " ".join(filter(None, parts))


def cell_name(row: Row, varied: Sequence[str]) -> str:
    return (
        ", ".join(f"{row[name]:g}" if isinstance(row[name], float) else str(row[name]) for name in varied)
        or "all"
    )
