import numpy as np
import pandas as pd
import pytest

import pcmodels as pcm
from tests.reference import trial_models as reference
from tests.reference.common import case_weight_derivatives
from tests.studies import close, column, heart_failure, random_study, random_tables, readmission


def test_negative_binomial_matches_mass():
    fit = pcm.NegativeBinomial("event ~ trt").fit(heart_failure())
    close(column(fit, "estimate"), [-0.1420884, -0.1508166, 0.8417804], 1e-6)
    close(column(fit, "se", "response"), [0.0608212, 0.0873029], 1e-6)


@pytest.mark.parametrize("kind", ["events", "visits"])
def test_negative_binomial_maximises_its_likelihood_and_has_its_sandwich(kind):
    keys = random_tables(3, 120, kind=kind, late=True)
    left = "event" if kind == "events" else "a"
    fit = pcm.NegativeBinomial(f"{left} ~ arm + lab + offset(log(days))", case_weights="copies").fit(
        pcm.Study.from_frames(**keys)
    )
    subjects = keys["subjects"].set_index("id")
    rows = keys[kind].assign(event=1).loc[lambda frame: frame.t > frame.id.map(subjects.entry)].groupby("id")
    end = subjects.end if kind == "events" else rows.t.max()
    subjects = (
        subjects.assign(y=rows[left].sum(), time=end - subjects.entry).fillna({"y": 0}).query("time > 0")
    )
    x, weights = np.column_stack([subjects.arm**0, subjects.arm, subjects.lab]), subjects.copies.to_numpy()
    estimate = column(fit, "estimate")

    def loglik(at):
        return weights * reference.negative_binomial_loglik(at, x, subjects.y, subjects.time * subjects.days)

    def scores(at):
        return reference.derivatives(loglik, at)

    at = np.append(estimate[:-1], np.log(estimate[-1]))
    influence = scores(at) @ np.linalg.inv(reference.derivatives(lambda p: -scores(p).sum(axis=0), at))
    close(influence.sum(axis=0), 0, 1e-7)
    close(fit.influence(), influence * [1, 1, 1, estimate[-1]], 1e-6)
    close(column(fit, "se") ** 2, (fit.influence() ** 2).sum(), 1e-12)


def test_underdispersed_counts_give_the_poisson_fit():
    rows = pd.DataFrame(
        {"id": range(40), "t": 2, "x": np.repeat([0, 1], 20), "n": np.repeat([2, 3, 4, 6], 10)}
    )
    fit = pcm.NegativeBinomial("n ~ x").fit(pcm.Study.from_frames(visits=rows, id="id", time="t", counts="n"))
    close(column(fit, "estimate"), [np.log(1.25), np.log(2), 0], 1e-10)
    close(column(fit, "se")[:2], np.sqrt([1 / 50, 1 / 50 + 1 / 100]), 1e-10)
    assert fit.notes == [
        "The counts vary no more than Poisson counts would, so theta is 0 and this is the Poisson fit."
    ]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (pcm.EventOrder("event ~ chemo", number="enum", max_events=3), [-0.2608003, 0.1162146]),
        (pcm.EventOrder("event ~ chemo", number="enum", max_events=3, clock="gap"), [-0.2311529, 0.1092043]),
        (pcm.EventOrder("event ~ chemo", number="enum", max_events=1), [-0.3303514, 0.1486377]),
        # The file's `enum` starts at 2 for some subjects. These are coxph's values with the events counted.
        (pcm.EventOrder("event ~ chemo", max_events=3), [-0.2400301, 0.1127745]),
        (pcm.EventOrder("event ~ chemo", max_events=3, clock="gap"), [-0.2312108, 0.1091150]),
        (pcm.EventOrder("event ~ chemo", max_events=1), [-0.3125020, 0.1406230]),
        (pcm.RecurrentRate("event ~ chemo", ties="efron"), [-0.4435713, 0.1718503]),
        (pcm.RecurrentRate("event ~ chemo + strata(dukes)"), [-0.2108864, 0.1703840]),
    ],
)
def test_readmissions_match_coxph(model, expected):
    close(model.fit(readmission()).table()[["estimate", "se"]], [expected], 1e-6)


@pytest.mark.parametrize("clock", ["total", "gap"])
@pytest.mark.parametrize(
    ("ties", "most", "effects"), [(True, None, "common"), (False, 3, "by_event"), (True, 1, "common")]
)
def test_event_order_equals_its_transcription(clock, ties, most, effects):
    keys = random_tables(2, 70, kind="events", ties=ties, late=True)
    model = pcm.EventOrder(
        "event ~ arm + lab + strata(site)", clock=clock, max_events=most, effects=effects, case_weights="days"
    )
    fit, subjects = model.fit(pcm.Study.from_frames(**keys)), keys["subjects"]

    def estimate(case):
        return reference.event_order(
            subjects, keys["events"], ["arm", "lab"], clock, most, case * subjects.days, effects == "by_event"
        )

    close(column(fit, "estimate"), estimate(1), 1e-8)
    close(fit.influence()[:3], case_weight_derivatives(estimate, 70, [0, 1, 2]), 1e-6)
    assert len(fit.tests()) == 2 * (effects == "by_event")


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_event_order_with_gaps_and_changes_is_a_rate_model_with_the_number_as_stratum(ties):
    keys = random_tables(2, 80, kind="events", ties=True, varying=True)
    keys["events"] = keys["events"].assign(number=lambda frame: frame.groupby("id").cumcount() + 1)
    subjects = keys["subjects"].assign(number=0)
    changes = keys["changes"].merge(keys["events"], how="outer")
    events = keys["events"][["id", "t"]]
    study = pcm.Study.from_frames(
        **keys | {"subjects": subjects, "changes": changes, "events": events}, washout=0.25
    )
    ordered = pcm.EventOrder("event ~ arm + lab", ties=ties).fit(study)
    stratified = pcm.RecurrentRate("event ~ arm + lab + strata(number)", ties=ties).fit(study)
    close(ordered.table().iloc[:, 2:], stratified.table().iloc[:, 2:], 1e-9)


def test_burden_matches_the_reference():
    table = pcm.event_burden(heart_failure(horizon=3.5), by="trt").set_index(["group", "quantity"])
    close(table.estimate["0"], [2.420353, 4.635255, 3.052210, 0.792984], 1e-6)
    close(table.estimate["1"], [2.126240, 4.228237, 3.212253, 0.661915], 1e-6)
    close(table.se["0"] / [0.1255, 0.2521, 0.0494, 0.0432], 1, 0.01)  # which are the jackknife's
    close(table.se["1"] / [0.1331, 0.2741, 0.0403, 0.0430], 1, 0.01)


def test_burden_and_its_errors_equal_their_definitions():
    keys = random_tables(5, 30, kind="events", ties=True)
    subjects, events = keys["subjects"], keys["events"]

    def quantities(case):
        found = []
        for arm in (0, 1):
            weights, alive, count, area, lived = (
                case * subjects.days * (subjects.arm == arm),
                1.0,
                0.0,
                0.0,
                0.0,
            )
            for t in np.arange(0.5, 2.75, 0.5):
                at_risk = weights[subjects.end >= t].sum()
                step = alive * weights[subjects.id.isin(events.id[events.t == t])].sum() / at_risk
                count, area, lived = count + step, area + step * (2.75 - t), lived + alive / 2
                alive *= 1 - weights[subjects.died & (subjects.end == t)].sum() / at_risk
            found.append(np.array([count, area, lived + alive / 4, count / (lived + alive / 4)]))
        return np.column_stack([*found, found[1] - found[0], found[1] / found[0]]).ravel()

    table = pcm.event_burden(pcm.Study.from_frames(**keys), "arm", 2.75, case_weights="days", cluster="ward")
    influence = pd.DataFrame(case_weight_derivatives(quantities, 30, range(30))).groupby(subjects.ward).sum()
    close(table.estimate, quantities(1), 1e-10)
    close(table.se, np.sqrt((influence**2).sum()), 1e-6)
    assert table.group[:4].tolist() == ["0", "1", "1 - 0", "1 / 0"]


@pytest.mark.parametrize(
    ("data", "horizon", "message"),
    [
        ({"kind": "events"}, 50, "beyond the last follow-up in the group '0'"),
        ({"kind": "events"}, None, "Give a `horizon`"),
        ({"kind": "events", "late": True}, 2, "cannot use late `entry`"),
        ({}, 2, "needs their exact times"),
    ],
)
def test_a_burden_that_cannot_be_given_is_refused(data, horizon, message):
    with pytest.raises((pcm.DataError, pcm.ConfigError), match=message):
        pcm.event_burden(random_study(1, **data), "arm", horizon)
