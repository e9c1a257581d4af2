import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import pcmodels as pcm
from pcmodels.fitting.description import describe_fit
from pcmodels.fitting.fit import fitted_of
from pcmodels.report import figures, wording
from pcmodels.report.style import styled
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
    first, second, _, rest = wording.sentences(describe_fit(fitted_of(fit)), {"a": "lesions"})
    assert first.startswith(
        f"With arm = 1 rather than 0, the mean cumulative count of lesions is {ratio:#.3g} times as high "
        f"(95% CI {lower:#.3g} to {upper:#.3g})"
    )
    assert ("compatible with no difference" in first) == (lower < 1 < upper)
    assert second.startswith("With site = south rather than north")
    assert rest == "The table has 3 more."
    only_interactions = describe_fit(fitted_of(pcm.PanelPseudo("a ~ arm * age").fit(random_study(1))))
    assert "act together" in wording.sentences(only_interactions, {})[0]


@pytest.mark.parametrize(
    ("p_values", "status"),
    [
        ([], "unchecked"),
        ([0.5], "passed"),
        ([0.01], "failed"),
        ([0.5, 0.04, 0.5], "passed"),
        ([0.5, 0.01, 0.5], "failed"),
    ],
)
def test_verdict(p_values, status):
    names = ["lack_of_fit", "functional_form: x", "functional_form: y"]
    assert (
        wording.verdict([{"test": name, "p_value": p} for name, p in zip(names, p_values)], 1000, {})[0]
        == status
    )
