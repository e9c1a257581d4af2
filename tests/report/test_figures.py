import itertools
import re
import warnings

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.report import figures, fonts, naming, numbers, panels, wording
from pcmodels.report.style import save, styled
from tests.studies import random_study, random_tables

ODD = r"_a<b & $x_1$ \beta"


def test_plots_take_and_return_axes_and_keep_labels_as_typed():
    keys = random_tables(1, 80)
    keys["subjects"]["site"] = keys["subjects"].site.replace({"west": ODD})
    study = pcm.Study.from_frames(**keys, reference={"site": "north"})
    fit = pcm.NaivePanel("a ~ site + age", resamples=0).fit(study)
    check = fit.lack_of_fit(5)
    for plot, arguments, shows_label in [
        (pcm.plot_forest, [fit], True),
        (pcm.plot_curves, [fit], True),
        (pcm.plot_timeline, [study, "site"], True),
        (pcm.plot_mean_curves, [pcm.mean_curves(study, "a", by="site", resamples=0)], True),
        (pcm.plot_residuals, [check], False),
        (pcm.plot_residuals, [check, "age"], False),
    ]:
        ax = Figure().add_subplot()
        assert plot(*arguments, ax=ax) is ax
        assert ax.has_data()
        FigureCanvasAgg(ax.figure).draw()
        odd = [text for text in ax.figure.findobj(Text) if ODD in text.get_text().replace("\n", " ")]
        assert bool(odd) == shows_label
        assert not any(text.get_parse_math() for text in odd)


def test_twenty_long_labels_neither_overlap_nor_leave_the_figure():
    keys, names = random_tables(1, 300), [f"v{k}" for k in range(20)]
    keys["subjects"][names] = np.random.default_rng(1).normal(size=(300, 20))
    fit = pcm.NaivePanel("a ~ " + " + ".join(names)).fit(pcm.Study.from_frames(**keys))
    labels = {
        name: f"A long description of covariate {name}, as measured at the screening visit (mg/dL)"
        for name in names
    }
    with styled():
        for figure in (
            figures.forest(describe_fit(fitted_of(fit)), labels),
            figures.residuals(fit.lack_of_fit(3), describe_fit(fitted_of(fit)), labels),
        ):
            FigureCanvasAgg(figure).draw()
            boxes = [
                text.get_window_extent()
                for text in figure.findobj(Text)
                if text.get_visible() and "long description" in text.get_text()
            ]
            assert len(boxes) >= 20
            assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
            assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_sentences_come_from_the_numbers():
    fit = pcm.PanelPseudo("a ~ arm + site + age * dose").fit(random_study(1, 80))
    ratio, lower, upper = np.exp(fit.table().iloc[0][["estimate", "lower", "upper"]].astype(float))
    labels = {"a": "lesions", "site=south": "the South"}
    first, second, _ = wording.sentences(describe_fit(fitted_of(fit)), labels)
    assert first.startswith(
        f"With arm = 1 rather than 0, the mean cumulative count of lesions is {ratio:.2f} times as high "
        f"(95% CI {lower:.2f} to {upper:.2f})"
    )
    assert ("compatible with no difference" in first) == (lower < 1 < upper)
    assert second.startswith("With the South rather than north")
    crossed = pcm.PanelPseudo("a ~ arm * age").fit(random_study(1))
    summary = describe_fit(fitted_of(crossed))
    effect, averaged = wording.main_sentences(summary, {})
    assert f"is {np.exp(crossed.contrasts().estimate[0]):.2f} times as high" in effect
    assert averaged.startswith("The effect depends on age, and is averaged")
    assert naming.shown_effects(summary, {})[0]["name"] == "arm (where age is 0)"


def test_an_effect_by_period_is_named_with_its_period():
    study = pcm.Study.from_frames(**random_tables(1, 200, kind="events"), time_unit="weeks")
    fit = pcm.RecurrentRate("event ~ site:period(2) + period(2.5):age").fit(study)
    summary, labels = describe_fit(fitted_of(fit)), {"per age": "10 years"}
    rows = naming.shown_effects(summary, labels)
    assert [row["name"] for row in rows[:2] + rows[-2:]] == [
        "site: south vs north (from 0 to 2 weeks)",
        "site: south vs north (after 2 weeks)",
        "age, per 10 years (from 0 to 2.5 weeks)",
        "age, per 10 years (after 2.5 weeks)",
    ]
    ratio = np.exp(10 * fit.table().estimate.iloc[-1])
    said = re.search(r"after 2.5 weeks is ([\d.]+) times", wording.sentences(summary, labels)[-1])
    assert float(said[1]) == pytest.approx(ratio, rel=0.05)
    # Here the later period is a difference from the first.
    beside = describe_fit(fitted_of(pcm.RecurrentRate("event ~ arm + arm:period(2)").fit(study)))
    later = np.exp(sum(row["estimate"] for row in beside["estimates"]))
    assert f"after 2 weeks is {later:.2f} times" in wording.sentences(beside, {})[1]
    assert naming.shown_effects(beside, {})[0]["name"] == "arm (in the first period)"
    assert naming.shown_effects(beside, {})[1]["name"] == "arm:period[2+]"


@pytest.mark.parametrize(("last_upper", "whole"), [(3.0, True), (900.0, False)])
def test_an_exploding_band_does_not_flatten_its_curve(last_upper, whole):
    ax = Figure().add_subplot()
    values = np.array([[[0.5, 1.0, 2.0], [0.3, 0.6, 0.1], [0.8, 1.5, last_upper]]])
    panels.bands(ax, np.arange(3.0), values, ["All"], "Mean", None)
    assert 2 < ax.get_ylim()[1] < 10
    assert (ax.get_ylim()[1] > last_upper) == whole
    # A higher curve on the same scale stays in view.
    both = {"Low": (np.arange(3.0), values), "High": (np.arange(3.0), 20 * values[:, [0, 0, 0]])}
    figure = figures.curve_grid(both, ["All"], None, paired=True)
    FigureCanvasAgg(figure).draw()
    assert all(40 < each.get_ylim()[1] < 200 for each in figure.axes)


def test_a_rate_difference_is_per_step_and_per_100_person_years():
    study = pcm.Study.from_frames(**random_tables(1, 200, kind="events"), time_unit="weeks")
    fit = pcm.AdditiveFrailty("event ~ age", frailty="none").fit(study)
    (sentence,) = wording.main_sentences(describe_fit(fitted_of(fit)), {"per age": "10 years"})
    expected = f"{fit.table().estimate[0] * 10 * 100 * 365.25 / 7:+,.0f}".replace("-", "\u2212")
    assert sentence.startswith("For each 10 years more of age")
    assert f"differs by {expected} per 100 person-years" in sentence


@pytest.mark.parametrize(
    ("values", "ratio", "expected"),
    [
        ((-5.35e-6, -9.1e-6, -1.62e-6), False, "-0.0000053 (-0.0000091 to -0.0000016)"),
        ((0.214, 0.0912, 1.237), True, "0.21 (0.09 to 1.24)"),
        ((1.0012, 1.0004, 1.002), True, "1.0012 (1.0004 to 1.0020)"),
        ((0.81, 0.66, 0.998), True, "0.810 (0.660 to 0.998)"),
        ((0.3108, 0.0008, 117.4458), True, "0.31 (<0.01 to 117.45)"),
        ((1234.5, 200.2, 2268.8), False, "1,234 (200 to 2,269)"),
    ],
)
def test_an_estimate_and_its_interval_end_at_one_place(values, ratio, expected):
    assert numbers.in_brackets(numbers.with_interval(values, ratio=ratio)).replace("\u2212", "-") == expected


def test_a_character_that_dejavu_lacks_finds_an_installed_font(tmp_path):
    if fonts.family_with("\u6cbb") is None:
        pytest.skip("needs a font with Chinese characters")
    with styled(), warnings.catch_warnings(record=True) as caught:
        figure = Figure()
        figure.add_subplot().set_yticks([0], ["arm: \u6cbb"])
        save(figure, tmp_path, "figure")
    assert not caught


@pytest.mark.parametrize(
    ("p_values", "status"),
    [
        ([], "unchecked"),
        ([0.5], "passed"),
        ([0.01], "failed"),
        ([0.5, 0.04, 0.5], "passed"),
        ([0.5, 0.01, 0.5], "failed"),
        ([0.5, 0.04, np.nan], "failed"),  # a blank test takes no share of the 5%
    ],
)
def test_verdict(p_values, status):
    names = ["lack_of_fit", "functional_form: x", "functional_form: y"]
    checks = [{"test": name, "p_value": p} for name, p in zip(names, p_values)]

    def verdict(*, inconclusive=False, failed=False):
        check = {"draws": 1000, "inconclusive": inconclusive}
        return wording.verdict({"checks": checks, "check": check, "assumptions_failed": failed}, {})[0]

    assert verdict() == status
    assert verdict(inconclusive=True) == status.replace("passed", "inconclusive")
    assert verdict(failed=True) == "failed"
