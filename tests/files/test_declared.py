"""What a file declares of its cells is honoured in every format: zones, durations, missing values and errors."""

import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import pcmodels as pcm

ROWS = [["id", "t", "n"], [1, 1, 0], [1, 2, None], [2, 1, 3]]


def read(path, **keys):
    return pcm.read_study(visits=path, **{"id": "id", "time": "t", "counts": "n"} | keys)


def save(frame, path):
    writers = {
        ".csv": lambda: frame.to_csv(path, index=False),
        ".parquet": lambda: frame.to_parquet(path),
        ".sav": lambda: pyreadstat.write_sav(frame, str(path), variable_format={"t": "DTIME11"}),
    }
    writers[path.suffix]()
    return path


def xlsx(path, cell):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append([cell if value is None else value for value in row])
    book.save(path)


def xls(path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("visits")
    for r, row in enumerate(ROWS):
        for c, value in enumerate(row):
            sheet.row(r).set_cell_error(c, 0x07) if value is None else sheet.write(r, c, value)
    book.save(path)


def ods(path):
    """With the error cell as LibreOffice writes it."""
    plain = path.with_name("plain.ods")
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).fillna(777).to_excel(plain, index=False, engine="odf")
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "content.xml":
                at = content.index(b'"777')
                begin, end = content.rindex(b"<table:", 0, at), content.index(b"</table:table-cell>", at)
                error = b'<table:table-cell xmlns:calcext="urn:calcext" calcext:value-type="error"'
                error += b' office:value-type="string" office:string-value=""><text:p>#DIV/0!</text:p>'
                content = content[:begin] + error + content[end:]
            new.writestr(name, content)


@pytest.mark.parametrize(
    ("name", "write", "shown"),
    [
        ("v.xlsx", lambda path: xlsx(path, "#DIV/0!"), "#DIV/0!"),
        ("v.xlsx", lambda path: xlsx(path, "=B2+1"), "#UNCALCULATED!"),
        ("v.xls", xls, "#DIV/0!"),
        ("v.ods", ods, "#DIV/0!"),
        ("v.csv", lambda path: path.write_text("id,t,n\n1,1,0\n1,2,#DIV/0!\n2,1,3\n"), "#DIV/0!"),
    ],
)
def test_an_error_cell_is_never_a_blank(tmp_path, name, write, shown):
    write(tmp_path / name)
    with pytest.raises(pcm.DataError, match=rf"spreadsheet errors.*\n    row 3, subject 1.*{shown}"):
        read(tmp_path / name, missing="drop")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_hours_across_a_change_of_the_clocks(tmp_path, suffix):
    def berlin(text):
        return pd.Timestamp(text, tz="Europe/Berlin")

    frame = pd.DataFrame(
        {"id": [1], "in": berlin("2021-03-27 12:00"), "t": berlin("2021-03-28 12:00"), "n": 1}
    )
    assert read(
        save(frame, tmp_path / f"v{suffix}"), origin="in", time_unit="hours"
    ).followup == pytest.approx([23])


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".sav"])
def test_durations_beyond_a_day(tmp_path, suffix):
    hours = pd.to_timedelta([12, 60], "h")
    frame = pd.DataFrame({"id": [1, 2], "t": hours.total_seconds() if suffix == ".sav" else hours, "n": 1})
    assert read(save(frame, tmp_path / f"v{suffix}"), time_unit="days").followup.tolist() == [0.5, 2.5]


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_declared_missing_values(tmp_path, suffix):
    frame, path = (
        pd.DataFrame({"id": [1, 2], "t": 1, "n": 1, "age": [50, 999]}),
        str(tmp_path / f"v.{suffix}"),
    )
    if suffix == "sav":
        pyreadstat.write_sav(frame, path, missing_ranges={"age": [{"lo": 900, "hi": 999}]})
    else:
        pyreadstat.write_dta(frame.assign(age=[50, "a"]), path, missing_user_values={"age": ["a"]})
    assert read(path).to_frames()["visits"].age.isna().tolist() == [False, True]
