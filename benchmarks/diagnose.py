"""python -m benchmarks.diagnose: how often each check of `diagnose` rejects at 5%."""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import pcmodels as pcm
from benchmarks.tables import header, row

SUBJECTS = 200


def uninformative(scheduled, seed):
    """People differ in their response and, apart from that, in how often they come. x acts on everything."""
    rng = np.random.default_rng([seed, scheduled])
    x, keen, level = (
        rng.integers(2, size=SUBJECTS),
        rng.gamma(4, 1 / 4, SUBJECTS),
        rng.gamma(2, 1 / 2, SUBJECTS),
    )
    death, censoring = rng.exponential(8 * np.exp(-0.4 * x)), rng.uniform(3, 6, SUBJECTS)
    end = np.minimum(death, censoring)
    if scheduled:  # twice a year, a little early or late, and often missed
        times = np.arange(1, 13) / 2 + rng.uniform(-0.08, 0.08, (SUBJECTS, 12))
        times[rng.random(times.shape) > np.minimum(0.65 * keen + 0.1 * x, 1)[:, None]] = np.inf
    else:
        times = np.cumsum(rng.exponential(1 / (keen * np.exp(0.3 * x))[:, None], (SUBJECTS, 60)), axis=1)
    subject = np.nonzero(times <= end[:, None])[0]
    rows = pd.DataFrame({"id": subject, "t": times[times <= end[:, None]]})
    grown = rows.t**1.3 - rows.groupby("id").t.shift(fill_value=0) ** 1.3
    rows["count"] = rng.poisson(grown * (level * np.exp(-0.5 * x))[subject])
    rows["y"] = np.sqrt(rows.t) + (x + level)[subject] + rng.normal(size=len(rows))
    subjects = pd.DataFrame({"id": range(SUBJECTS), "x": x, "end": end, "died": death < censoring})
    return pcm.Study.from_frames(
        visits=rows, subjects=subjects, id="id", time="t", counts="count", followup="end", terminal="died"
    )


def main(replicates):
    warnings.simplefilter("ignore")
    designs = {
        "nothing informative, Poisson visits": (partial(uninformative, False), ["y ~ x", "count ~ x"]),
        "nothing informative, scheduled visits": (partial(uninformative, True), ["y ~ x", "count ~ x"]),
        "nothing informative, exact events": (pcm.JointFrailtyGenerator(alpha=0).draw, ["event ~ x"]),
        "recall": (pcm.VisitWeightedGenerator().draw, ["y ~ x * time"]),
        "Zhou, phi = (1, 0)": (pcm.JointPanelGenerator(phi1=1).draw, ["count ~ x"]),
        "Zhou, phi = (-1, 1)": (pcm.JointPanelGenerator(phi1=-1, phi2=1).draw, ["count ~ x"]),
        "Sun": (pcm.LongitudinalGenerator().draw, ["y ~ x1 + x2"]),
        "Li": (pcm.MultivariatePanelGenerator().draw, ["count1 ~ x"]),
        "additive frailty": (pcm.AdditiveFrailtyGenerator().draw, ["event ~ x"]),
    }
    header("design", "response", "last response", "visits", "death")
    for name, (draw, formulas) in designs.items():
        count = replicates if name.startswith("nothing") else replicates // 5
        p_values = np.array(
            [[pcm.diagnose(study, f).p_value for f in formulas] for study in map(draw, range(count))]
        )
        for formula, own in zip(formulas, p_values.transpose(1, 2, 0)):
            row(
                name,
                formula.split()[0],
                *("" if np.isnan(p).all() else f"{np.mean(p < 0.05):.3f}" for p in own),
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 2000)
