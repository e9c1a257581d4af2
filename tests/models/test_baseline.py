import numpy as np
import pandas as pd
from scipy import stats

import pcmodels as pcm
from pcmodels.design.grouping import group_subjects
from pcmodels.models.descriptive.over_time import measurement_means, survival_curves
from pcmodels.study.study import data_of
from tests.studies import ROOT, close, random_tables

PBC = {"visits": ROOT / "resources/pbcseq.csv", "id": "id", "time": "day", "followup": "futime"}


def test_the_baseline_table_equals_pandas():
    keys = random_tables(1, 90, varying=True)
    subjects = keys["subjects"]
    subjects.loc[:6, ["age", "site"]] = None
    table = pcm.baseline_table(pcm.Study.from_frames(**keys), ["age", "site", "C(dose)"], by="arm")
    age, expected = table[table.variable == "age"], subjects.groupby("arm").age.describe()
    close(
        age[["n", "mean", "sd", "q1", "median", "q3"]][:2],
        expected[["count", "mean", "std", "25%", "50%", "75%"]],
        1e-10,
    )
    close(age.smd.iloc[1], np.diff(expected["mean"]) / np.sqrt((expected["std"] ** 2).mean()), 1e-10)
    assert age.missing.tolist() == [*subjects.age.isna().groupby(subjects.arm).sum(), 7]
    for name in ("site", "dose"):
        own, counts = (
            table[(table.variable == name) & (table.group != "Total")],
            pd.crosstab(subjects[name], subjects.arm),
        )
        shares = counts / counts.sum()
        close(own[["count", "percent"]].T, [counts.stack(), 100 * shares.stack()], 1e-10)
        close(own.smd[1::2], (shares[1] - shares[0]) / np.sqrt((shares * (1 - shares)).mean(axis=1)), 1e-10)


def test_a_measurement_is_taken_at_entry():
    study, first = pcm.read_study(**PBC), pd.read_csv(PBC["visits"]).query("day == 0")
    close(pcm.baseline_table(study, "bili")["mean"], first.bili.mean(), 1e-12)
    means = measurement_means(data_of(study), "log(bili)", group_subjects(data_of(study), None))[0][0]
    margin = stats.sem(np.log(first.bili)) * stats.t.ppf(0.975, 311)
    close([means["time"], means["mean"], means["margin"]], [0, np.log(first.bili).mean(), margin], 1e-10)


def test_survival_equals_scipys_kaplan_meier():
    keys = random_tables(1, 90, ties=True)
    study, own = data_of(pcm.Study.from_frames(**keys)), keys["subjects"].query("arm == 1")
    found = survival_curves(study, group_subjects(study, "arm"))
    expected, times = (
        stats.ecdf(stats.CensoredData.right_censored(own.end, ~own.died)).sf,
        found["times"][1:6],
    )
    limits = expected.confidence_interval(method="log-log")
    close(
        np.array(found["bands"][1])[:, 1:6],
        [curve.evaluate(times) for curve in (expected, limits.low, limits.high)],
        1e-9,
    )
    assert found["at_risk"][1] == [(own.end >= t).sum() for t in found["ticks"]]
