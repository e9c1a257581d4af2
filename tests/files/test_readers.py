"""The same table, saved in many ways, gives the same study; an ambiguous file gives a message."""

import gzip
import io
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import pcmodels as pcm
from pcmodels.files import limits
from pcmodels.study.study import data_of
from tests.studies import close, shared

CSV = "id,t,n,age,site\n1,0.5,2,61.25,Zürich\n1,1.5,0,61.25,Zürich\n2,1.0,1,1048.5,Oslo\n10,2.0,3,-7.0,Oslo\n"
FRAME = pd.read_csv(io.StringIO(CSV))


def read(path, **keys):
    return pcm.read_study(visits=path, **{"id": "id", "time": "t", "counts": "n"} | keys)


def read_bytes(tmp_path, content, name="visits.csv", **keys):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read(tmp_path / name, **keys)


def check(study):
    rows = data_of(study).rows
    assert study.ids.tolist() == ["1", "2", "10"]
    close([rows.time, rows.counts["n"], rows.find("age").values], FRAME[["t", "n", "age"]].T, 0)
    assert rows.find("site").by_level(rows.find("site").levels, "").tolist() == FRAME.site.tolist()


TEXTS = {
    "plain": CSV,
    "BOM": "\ufeff" + CSV,
    "UTF-16": CSV.encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "code page": CSV.encode("cp1252"),
    "CRLF": CSV.replace("\n", "\r\n"),
    "CR": CSV.replace("\n", "\r"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "  "),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "thousands": CSV.replace(",", ";").replace(".", ",").replace("1048", "1.048"),
    "spaced thousands": CSV.replace("1048", "1\u202f048"),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "minus sign": CSV.replace("-", "\u2212"),
    "full-width digits": CSV.replace("61.25", "\uff16\uff11.\uff12\uff15"),
    "a full-width id": CSV.replace("\n1,0.5", "\n\uff11,0.5"),
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "title rows": 'Export of "trial", 3 May\n\n,,,,\n' + CSV,
    "blank rows": CSV.replace("\n2,", "\n\n,,,,\n2,") + "\n\n",
    "stray spaces": CSV.replace(",", " , "),
    "spaces before quotes": CSV.replace("Oslo", ' "Oslo" '),
    "header case": CSV.replace("id,t,n,age", "ID,T,N,Age"),
    "trailing separators": CSV.replace("h\n", "h,\n"),
    "ids as floats": FRAME.assign(id=FRAME.id * 1.0).to_csv(index=False),
    "pandas index": FRAME.to_csv(),
    "R row names": FRAME.set_axis(list("1234")).to_csv(index_label=False, quoting=2),
    "decomposed accents": CSV.replace("ü", "u\u0308", 1),
    "gzip": gzip.compress(CSV.encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_files(tmp_path, form):
    check(read_bytes(tmp_path, TEXTS[form]))


WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": FRAME.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(FRAME, path),
    "sav": lambda path: pyreadstat.write_sav(FRAME, path),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, path),
    "rds": lambda path: rdata.write_rds(path, FRAME.astype({"site": "category"})),
    "rda": lambda path: rdata.write_rda(
        path, {"other": pd.DataFrame({"x": [1.0]}), "visits": FRAME.astype({"site": "category"})}
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_binary_files_are_read_and_left_alone(tmp_path, suffix):
    path = tmp_path / f"visits.{suffix}"
    WRITERS[suffix](str(path))
    before = path.read_bytes(), path.stat().st_mtime_ns
    check(read(path))
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    path.write_bytes(before[0][: len(before[0]) // 3])
    with pytest.raises(pcm.DataError, match=path.name):
        read(path)


def test_r_data_equal_the_csv():
    keys = {"id": "id", "time": "time", "counts": ["countBC", "countSC"]}
    first, second = (
        pcm.read_study(visits=shared(f"skinTumor.{suffix}"), **keys).to_frames() for suffix in ("rda", "csv")
    )
    pd.testing.assert_frame_equal(first["visits"], second["visits"])


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_dates_and_labels_as_r_saves_them(tmp_path):
    script = """d <- data.frame(id = 1:2, entry = as.Date("2020-01-01"),
        t = as.Date(c("2020-01-11", "2020-02-01")), n = 1L)
    d$status <- structure(c(2, 1), labels = c(alive = 1, dead = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
    saveRDS(d, "visits.rds")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    study = read(tmp_path / "visits.rds", origin="entry", time_unit="days", terminal="status")
    assert (study.followup.tolist(), study.died.tolist()) == ([10, 31], [True, False])


def test_value_labels(tmp_path):
    frame = FRAME.assign(status=[1, 1, 2, 3], weight=[70, 70, 80.5, 999])
    labels = {"status": {1: "Alive", 2: "Died", 3: "Moved"}, "weight": {999: "Unknown"}}
    pyreadstat.write_sav(frame, str(tmp_path / "v.sav"), variable_value_labels=labels)
    for values in ([2], ["died"]):
        study = read(tmp_path / "v.sav", terminal={"column": "status", "values": values})
        assert study.died.tolist() == [False, True, False]
    with pytest.raises(pcm.DataError, match="999 is labelled 'Unknown'"):
        pcm.PanelPseudo("n ~ weight").fit(study)


def test_choice_of_sheet(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Notes")
        FRAME.to_excel(book, sheet_name="Visits", index=False)
    check(read(path))
    with pd.ExcelWriter(path, mode="a") as book:
        FRAME.head(2).to_excel(book, sheet_name="Old", index=False)
    with pytest.raises(pcm.DataError, match="several sheets that could be meant: Visits, Old"):
        read(path)
    check(read({"path": path, "sheet": "visits"}))
    with pytest.raises(pcm.DataError, match="Did you mean 'Visits'"):
        read({"path": path, "sheet": "Visit"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,t,n\n", "no rows of data"),
        ("id,t,count\n1,1,1\n", r"no column 'n' \(`counts`\)"),
        ("id,t,n,n\n1,1,1,2\n", "several columns have this name"),
        ("id,t,n\n1,1,5,1\n", "row 2: 4 cells under 3 column names"),
        ('id,t,n\n1,1,"1\n2,1,1\n', "quote is misplaced or never closed"),
        ('id,t,n,note\n1,1,1,"a\n2,1,1,b\n3,1,1,c"\n', "takes in the rows below"),
        ("id;t;n\n1;1.234;1\n", "'1.234' could be a decimal or thousands"),
        ('id,t,n\n1,"1,234",1\n', "'1,234' could be a decimal or thousands"),
        ("id;t;n\n1;1.5;1\n2;2,5;1\n", "decimal mark"),
        ("id,t,n\n1,1,1\nTotal,,1\n", "row 3"),
        (b"id,t,n\n1,1,\x001\n", "NUL"),
        (CSV.encode() + b"3,1,1,1,\xff\n", "line 6: a byte that is not UTF-8"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, content, message):
    with pytest.raises(pcm.DataError, match=message):
        read_bytes(tmp_path, content)


def test_options_settle_what_a_file_leaves_open(tmp_path):
    assert read_bytes(tmp_path, "id;t;n\n1;1.234;1\n", decimal=",").followup == 1234
    assert read_bytes(tmp_path, "id;t;n\n1;1.234;1\n", decimal=".").followup == 1.234
    assert read_bytes(tmp_path, "id,t,n\nŁódź,1,1\n".encode("cp1250"), encoding="cp1250").ids.tolist() == [
        "Łódź"
    ]
    with pytest.warns(pcm.DataWarning, match="was read as cp1252. If 'Zürich' looks wrong"):
        read_bytes(tmp_path, CSV.encode("cp1252"))


def test_ids_are_text(tmp_path):
    study = read_bytes(
        tmp_path,
        "id,t,n\n007,1,1\n7,1,1\n12345678901234567891,1,1\n12345678901234567892,1,1\n1.1,1,1\n1.10,1,1\n",
    )
    assert sorted(study.ids) == ["007", "1.1", "1.10", "12345678901234567891", "12345678901234567892", "7"]


@pytest.mark.parametrize("blank", ["", "NA", "N/A", ".", " "])
def test_a_blank_count_is_never_zero(tmp_path, blank):
    with pytest.raises(pcm.DataError, match=r"missing counts[\s\S]*row 6, subject 2"):
        read_bytes(tmp_path, f"Title\nid,t,n\n1,1,1\n\n1,2,1\n2,1,{blank}\n")


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(pcm.DataError, match="limit of 300 times its size"):
        read_bytes(tmp_path, gzip.compress(b"id,t,n\n" + b"1,1,1\n" * 12_000_000, 6))
    with pytest.raises(pcm.DataError, match="20,003 columns, over the limit of 10,000"):
        read_bytes(tmp_path, "id,t,n" + ",x" * 20_000 + "\n")
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    with pytest.raises(pcm.DataError, match="4 rows, over the limit of 3"):
        read_bytes(tmp_path, CSV)


def test_a_far_off_cell_is_refused_before_the_sheet_is_read(tmp_path):
    FRAME.to_excel(tmp_path / "near.xlsx", index=False)
    far = b'<row r="1000000"><c r="ZZ1000000"><v>1</v></c></row></sheetData>'
    with (
        zipfile.ZipFile(tmp_path / "near.xlsx") as source,
        zipfile.ZipFile(tmp_path / "far.xlsx", "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"</sheetData>", far))
    with pytest.raises(pcm.DataError, match="cells, over the limit"):
        read(tmp_path / "far.xlsx")


def test_too_many_levels_or_terms():
    n = np.arange(2000)
    visits = pd.DataFrame({"id": n, "t": 1, "n": 1, "code": [f"c{k}" for k in n], "a": n % 50, "b": n // 40})
    study = pcm.Study.from_frames(visits=visits, id="id", time="t", counts="n")
    with pytest.raises(pcm.DataError, match="'code' has 2,000 levels, over the limit of 500"):
        pcm.PanelRate("n ~ code").fit(study)
    with pytest.raises(pcm.DataError, match="over the limit of 1,000 terms"):
        pcm.PanelRate("n ~ C(a) * C(b)").fit(study)
