import pandas as pd

from tests.pipeline.project import command, run, write_config, write_dataset
from tests.report.browser import opened
from tests.studies import ROOT

ODD = r"_<b>A&B</b> $x_1$ \beta"


def test_the_report_in_a_browser(tmp_path):
    keys = write_dataset(tmp_path)
    subjects = pd.read_csv(tmp_path / keys["subjects"])
    subjects.replace({"west": ODD}).assign(age=subjects.age.where(subjects.id != 5)).to_csv(
        tmp_path / keys["subjects"], index=False
    )
    analysis = {"dataset": "trial", "formula": "a ~ site + age", "resamples": 40, "draws": 40}
    config = {
        "title": ODD,
        "labels": {"a": "lesions " + ODD},
        "datasets": {
            "trial": keys
            | {"missing": "drop", "time_unit": "years", "counts": ["a"], "reference": {"site": "north"}}
        },
        "analyses": {
            "joint": analysis | {"model": "joint_panel"},
            "naive": analysis | {"model": "naive_panel"},
        },
    }
    write_config(tmp_path, config)
    run(tmp_path)
    results = tmp_path / "results"
    latex = (results / "analyses" / "joint" / "estimates.tex").read_text()
    assert (
        r"\_\textless{}b\textgreater{}A\&B\textless{}/b\textgreater{} \$x\_1\$ \textbackslash{}beta" in latex
    )
    command(
        tmp_path,
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "--configfile",
        "config.yaml",
        "--report",
        "snakemake.html",
    )
    assert "with standard errors and 95% intervals" in (tmp_path / "snakemake.html").read_text()

    with opened(results / "report.html", tmp_path / "profile") as page:
        assert page.evaluate("[...document.querySelectorAll('section')].map(s => s.id)") == [
            "summary",
            "data",
            "analyses",
            "comparisons",
            "provenance",
        ]
        assert page.evaluate("[document.title, document.querySelectorAll('b').length]") == [ODD, 0]
        summary, text = page.evaluate(
            "[document.getElementById('summary').innerText, document.body.innerText]"
        )
        assert (
            f"With site = {ODD} rather than north, the mean cumulative count of lesions {ODD} among survivors is"
            in summary
        )
        assert summary.count("Model check") == summary.count("Dropped 1 subject") == 2
        for part in (
            "Dropped 1 subject with a missing 'age': 5.",
            "Convergence and resampling",
            "Zhou J",
            "SHA-256",
            "one mean curve",
        ):
            assert part in text
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 9
        assert page.evaluate("[...document.links].every(a => document.getElementById(a.hash.slice(1)))")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        requests = [event["request"]["url"] for event in page.seen("Network.requestWillBeSent")]
        assert [url for url in requests if not url.startswith("data:")] == [
            (results / "report.html").as_uri()
        ]
        assert page.seen("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled") == []
