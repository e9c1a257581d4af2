"""Simulated studies with about three visits or events a subject, at continuous times."""

import numpy as np
import pandas as pd

import pcmodels as pcm

BINARY = "x + b1 + b2 + b3 + b4"  # 32 covariate patterns


def with_covariates(study, **columns):
    """The study with more covariates, none of which has an effect."""
    frames = study.to_frames()
    frames["subjects"] = frames["subjects"].assign(**columns)
    counts = (
        {"counts": [name for name in frames["visits"] if name.startswith("count")]}
        if study.kind == "visits"
        else {}
    )
    return pcm.Study.from_frames(
        **frames, id="id", time="time", followup="followup", terminal="terminal", **counts
    )


def with_noise(study):
    rng, n = np.random.default_rng(2), study.n_subjects
    columns = {"z": rng.normal(size=n)} | {f"b{k}": rng.integers(2, size=n) for k in range(1, 5)}
    return with_covariates(
        study, **columns, site=rng.integers(min(1000, n // 20), size=n), w=rng.uniform(0.5, 2, n)
    )


def panel(n):
    return with_noise(pcm.JointPanelGenerator(n=n, phi1=-1, phi2=1).draw())


def events(n):
    return with_noise(pcm.AdditiveFrailtyGenerator(n=n, event_rate=1.3).draw())


def frail(n):
    return with_noise(pcm.JointFrailtyGenerator(n=n, event_rate=1.5).draw())


def recalled(n):
    """With about five visits each after the first."""
    return with_noise(pcm.VisitWeightedGenerator(n=n, visit_rate=0.72).draw())


def measurements(n):
    return with_noise(pcm.LongitudinalGenerator(n=n, tau=4, gamma1=-0.25, gamma2=0.5).draw())


def two_types(n):
    return with_noise(pcm.MultivariatePanelGenerator(n=n, visit_rate=5.5).draw())


def start_stop(study):
    """The rows that R needs."""
    frames = study.to_frames()
    subjects = frames["subjects"]
    exits = subjects[["id", "followup", "terminal"]].rename(columns={"followup": "time"}).assign(event=0)
    rows = pd.concat([frames["events"][["id", "time"]].assign(event=1, terminal=False), exits]).astype(
        {"id": int}
    )
    rows = rows.sort_values(["id", "time"])
    rows["start"] = rows.groupby("id").time.shift(fill_value=0.0)
    return rows.astype({"terminal": int}).merge(subjects[["id", "x", "z", "site", "w"]].astype({"id": int}))


def between_visits(study):
    """For R: a row up to each visit and to the end of follow-up, with the last response worked out already."""
    frames = study.to_frames()
    exits = frames["subjects"][["id", "followup"]].rename(columns={"followup": "time"})
    rows = (
        pd.concat([frames["visits"][["id", "time", "y"]], exits])
        .astype({"id": int})
        .sort_values(["id", "time"])
    )
    rows = rows.assign(start=rows.time.shift(), last=np.tanh(rows.y.shift()), event=rows.y.notna() * 1)
    return rows.query("time > 0").merge(frames["subjects"][["id", "x", "z"]].astype({"id": int}))
