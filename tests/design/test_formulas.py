"""What a formula may hold, and what is refused before it is multiplied out."""

import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from tests.studies import close

WIDE = [f"x{k}" for k in range(30)]


@pytest.fixture(scope="module")
def study():
    rng, n = np.random.default_rng(3), 5000
    table = pd.DataFrame(rng.uniform(1, 2, (n, 30)), columns=WIDE).assign(id=range(n), t=rng.uniform(1, 2, n))
    table["year"] = 2000 + 20 * (table.x0 - 1)
    table["n"] = rng.poisson(np.exp(0.4 * (table.year - 2010)) * table.t)
    return pcm.Study.from_frames(visits=table, id="id", time="t", counts="n")


def fit(study, right):
    return pcm.PanelPseudo(f"n ~ {right}", resamples=0).fit(study)


@pytest.mark.parametrize(
    ("right", "reason"),
    [
        (" * ".join(WIDE), "limit of 1,000 terms"),
        (f"({' + '.join(WIDE)})**5", "limit of 1,000 terms"),
        (f"({' + '.join(WIDE)})^3", "limit of 1,000 terms"),
        ("(x0 + x1)**60", "limit of 1,000 terms"),
        (":".join([f"({' + '.join(WIDE)})"] * 6), "limit of 1,000 terms"),
        (" * ".join(WIDE[:11]), "limit of 1,000 terms"),
        ("C(I(x0 + 1))", "5,000 levels"),
        ("factor(round(x0, 2)):C(round(x1, 2))", "limit of 1,000 terms"),
        ("bs(x0, df=10**8)", "limit of 1,000"),
        ("poly(x0, 100000)", "limit of 1,000"),
        ("bs(x0, df=50):bs(x1, df=50)", "limit of 1,000 terms"),
        ("I(x0 + 9**9**9)", "not a finite number"),
        ("C(x0, levels=[1] * 10**12)", "not a finite number"),
        ("I(" + "-" * 5000 + "x0)", "cannot be read|too deeply"),
        ("(" * 3000 + "x0" + ")*x1" * 3000, "cannot be read|limit of"),
    ],
    ids=range(15),
)
def test_huge_formulas_are_refused(study, right, reason):
    with pytest.raises((pcm.ConfigError, pcm.DataError), match=reason):
        fit(study, right)


@pytest.mark.parametrize(
    "right",
    [
        "log(x0, x1)",
        "log(x0, 10)",
        "np.sqrt(x0, x1)",
        "exp(x0, out=x1)",
        "maximum(x0, x1, x2)",
        "scale(x0, x1)",
        "poly(x0, x1)",
    ],
)
def test_no_argument_is_ignored(study, right):
    with pytest.raises(pcm.ConfigError, match="takes o"):
        fit(study, right)


def test_the_advice_on_other_bases(study):
    close(
        fit(study, "I(log(x0) / log(10))").table().estimate,
        fit(study, "log10(x0)").table().estimate,
        1e-9,
    )


@pytest.mark.parametrize("name", ["cr", "cs"])
def test_a_natural_spline_holds_the_straight_line(study, name):
    spline = fit(study, f"{name}(year, df=3)")
    ratios = spline.predict({"year": [2010, 2015]}, quantity="ratio").estimate.to_numpy()
    assert len(spline.table()) == 3
    assert np.log(ratios[1] / ratios[0]) == pytest.approx(2, abs=0.1)


def test_a_ratio_that_overflows_warns_and_its_advice_works(study):
    with pytest.warns(pcm.FitWarning, match=r"I\(year - 2010\)"):
        fit(study, "year").predict({"year": [2015]}, quantity="ratio")
    centred = fit(study, "I(year - 2010)").predict({"year": [2015]}, quantity="ratio")
    assert np.log(centred.estimate[0]) == pytest.approx(2, abs=0.1)
