"""What a reader infers needs evidence: of the format, the table's rows, and each cell."""

import io
import json
import sys
import unicodedata
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn.datasets import dump_svmlight_file

import fastfood as ff
from fastfood import _binding
from fastfood._cli.main import main
from helpers import peak_allocation

SMALL = "--components 64 -o m --json"


def write(name, lines):
    Path(name).write_text("\n".join(lines) + "\n", "utf-8")


def regressor():
    return ff.AutoRegressor(effort="quick", random_state=0)


@pytest.mark.parametrize("line", ["2024-01-01 {}:30|{}|{}", "{1} {0}:05 1{2}:45", "{1},{2} {0}:30"])
def test_clocks_do_not_make_libsvm(cli, line):
    write("d", [line.format(10 + k % 3, k % 7, k % 5) for k in range(60)])
    target = 2 if "|" in line else 1
    assert (
        json.loads(cli(f"train d --target {target} --no-header --task regress {SMALL}"))["columns"]
        <= 2
    )


def test_libsvm_with_several_labels_is_named_and_can_be_predicted(cli):
    write("one", [f"{k % 2} 1:{k / 9} 2:{k % 2}" for k in range(40)])
    write("several", [f"{['1', '1,3'][k % 2]} 1:{k / 9} 2:{k % 2}" for k in range(1, 40)])
    cli(f"train several {SMALL}", status=1)
    assert "line 1: this LIBSVM line has several labels" in cli.err
    cli(f"train one {SMALL}")
    assert cli("predict m several").split()[1:] == cli("predict m one").split()[2:]


@pytest.mark.slow
def test_sparse_libsvm_stays_sparse(cli, rng):
    X = sparse.random(600, 50_000, 2e-4, "lil", random_state=0)
    y = rng.integers(2, size=600)
    X[:, 7] = 3.0 * y[:, None]
    dump_svmlight_file(X.tocsr(), y, "d.svm", zero_based=False)
    cli("train d.svm --effort quick -o m")  # so that its imports do not count
    assert peak_allocation(lambda: cli("train d.svm --effort quick -o m")) < 600 * 50_000 * 4
    model = ff.load("m")
    predicted = np.loadtxt(io.StringIO(cli("predict m d.svm")), skiprows=1)
    assert_allclose(predicted, model.predict(X.tocsr()[:, : model.n_features_in_]))
    assert np.mean(predicted == y) > 0.99


@pytest.mark.parametrize("has_header", [False, True])
def test_a_sheet_that_describes_the_columns_is_passed_over(cli, rng, has_header):
    book = openpyxl.Workbook()
    meanings = [("response", "the outcome"), ("age", "in years"), ("dose", "in mg")]
    for row in [("Variable", "Meaning")] * has_header + meanings:
        book.active.append(row)
    data = book.create_sheet("Data")
    for row in [["age", "dose", "response"], *rng.normal(size=(50, 3)).tolist()]:
        data.append(row)
    book.save("d.xlsx")
    assert json.loads(cli(f"train d.xlsx --target response {SMALL}"))["rows"] == 50
    assert json.loads(cli("compare d.xlsx d.xlsx --permutations 19 --json"))["rows"] == [50, 50]


@pytest.mark.parametrize("mark", ["#", "%"])
@pytest.mark.parametrize(
    ("comment", "is_header"),
    [
        (" year month level", True),
        ("year  month    level", True),
        ("       level  rate", False),
        ("            the  mean level", False),
    ],
)
def test_a_comment_is_the_header_only_if_it_names_each_column(cli, mark, comment, is_header):
    rows = [f"  {2000 + k // 12}  {k % 12 + 1:5}  {300 + k % 7 / 9:7.2f}" for k in range(48)]
    write("d", [f"{mark} Monthly gauge readings", f"{mark} {comment}", *rows])
    if not is_header:
        cli(f"train d --target level {SMALL}", status=1)
        assert "no header" in cli.err
    else:
        cli(f"train d --target level {SMALL}")
        assert float(cli("predict m d").split()[1]) == pytest.approx(300, abs=1)


def test_scattered_notes_are_not_rows(cli):
    rows = [f"plot {k},clay,{300 + 7 * k},yes,{60 + k % 5},{4.5 + k}" for k in range(12)]
    notes = ["Checked,,,,,", ",against the ledger,,,,", ",,see also,the map,,", ",,,,,overleaf"]
    write("d", ["plot,soil,rain,fenced,sown,harvest", *rows, *notes])
    assert json.loads(cli(f"train d --target harvest {SMALL}"))["rows"] == 12
    assert len(cli("predict m d").split()) == 13


@pytest.mark.parametrize("indent", [None, 1])
def test_records_inside_an_object(cli, indent):
    records = [
        {"depth": k / 7, "mood": ["a", "cut \ud83d"][k % 2], "size": k / 3} for k in range(40)
    ]
    write("plain", map(json.dumps, records))
    cli(f"train plain --target size {SMALL}")
    expected = cli("predict m plain")
    wrapped = {"count": 40, "results": records, "schema": {"fields": [{"name": "depth"}]}}
    for text in (
        json.dumps(wrapped, indent=indent),
        "\n".join(json.dumps(r, indent=2) for r in records),
    ):
        write("d", [text])
        assert cli("predict m d") == expected
    write("d", [json.dumps({"train": records, "test": records}, indent=indent)])
    cli("predict m d", status=1)
    assert "several lists of records, 'train', 'test'" in cli.err


@pytest.mark.parametrize(
    "shifts",
    [
        ["08:00-12:00", "08:00-16:00", "08:00-20:00"],
        ["06:00-10:00", "06:00-11:00", "06:00-12:00"],
        ["2024-01-01 08:00-10:00", "2024-01-01 08:00-11:00", "2024-01-01 08:00-12:00"],
    ],
)
def test_ranges_of_hours_are_not_zones(shifts, rng):
    k = rng.integers(3, size=100)
    X = pd.DataFrame({"shift": np.array(shifts)[k]})
    model = regressor().fit(X, 4.0 * k)
    assert model.score(X, 4.0 * k) > 0.99
    assert "look like times, but are not read as such" in model.summary()


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("10/Oct/2000:13:55:36 -0700", "2000-10-10T13:55:36"),
        ("[10/Oct/2000:13:55:36 +0000]", "2000-10-10T13:55:36"),
        ("2024年1月31日", "2024-01-31"),
        ("2024年01月31日(水) 9:30", "2024-01-31T09:30"),
        ("2024년 1월 31일", "2024-01-31"),
        ("2024年2月", "2024-02-01"),
        ("2023-12-26/2024-01-01", "2023-12-26"),
        ("2024年2月30日", "NaT"),
        ("2024-01-01/2024-03-01", "NaT"),
    ],
)
def test_further_spellings_of_times(text, iso):
    expected = (np.datetime64(iso, "s") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
    assert_allclose(_binding.parse_times([text], False, 1969).days, expected, rtol=1e-14)


def test_canonically_equal_texts_are_one_level(rng):
    letters, marks = (
        list("aeoêơÅǖệᾴשकが한"),
        [chr(c) for c in (0x301, 0x323, 0x328, 0x31B, 0x5BC, 0x5B8, 0x93C)],
    )
    typed = [
        "x" * rng.choice([0, 511])
        + "".join([rng.choice(letters), *rng.choice(marks, rng.integers(4))])
        for _ in range(400)
    ]
    levels = list(dict.fromkeys(unicodedata.normalize("NFC", text) for text in typed))
    column = _binding.OpenColumn(_binding.ColumnSpec("category", levels))
    expected = [levels.index(unicodedata.normalize("NFC", text)) for text in typed]
    assert column.find(typed).tolist() == expected
    assert column.find([unicodedata.normalize("NFD", text) for text in typed]).tolist() == expected


def test_one_long_label_does_not_widen_every_row(cli):
    labels = ["z" * 5000 if k == 5 else "ab"[k % 7 > 2] for k in range(4000)]
    write("d", ["a,y", *(f"{k % 7}.5,{label}" for k, label in enumerate(labels))])
    cli(f"train d --target y {SMALL}")
    for line in (f"train d --target y {SMALL}", "evaluate m d"):
        assert peak_allocation(lambda line=line: cli(line)) < 4000 * 5000 * 2
    X, model = np.arange(4000.0)[:, None], ff.FastfoodClassifier(64, max_iter=1)
    assert peak_allocation(lambda: model.fit(X, labels).predict(X)) < 4000 * 5000 * 2


def test_a_far_cell_in_an_ods_is_refused_before_it_is_loaded(cli):
    space = "urn:oasis:names:tc:opendocument:xmlns:table:1.0"
    gap = '<t:table-cell t:number-columns-repeated="1000"/>'
    rows = f'<t:table-row t:number-rows-repeated="90000">{gap}</t:table-row>'
    rows += f"<t:table-row>{gap}<t:table-cell><p>note</p></t:table-cell></t:table-row>"
    with zipfile.ZipFile("d.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("content.xml", f'<t:table xmlns:t="{space}" t:name="s">{rows}</t:table>')
    cli("train d.ods --target y -o m", status=1)
    assert "'s' spans 90,001 rows by 1,001 columns" in cli.err


def test_output_survives_any_text(cli, monkeypatch):
    labels = ["\x1b[31mfailed", "passed"]
    write(
        "d",
        ["ΔT\x07,shop,y", *(f"{k % 2 + k / 500},\x01{k % 3},{labels[k % 2]}" for k in range(100))],
    )
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), "cp1252"))
        assert main(["train", "d", "--target", "y", "--effort", "quick", "-o", "m"]) == 0
        assert rb"\u0394T" in pipe.getvalue()
    for line in ("evaluate m d", "compare d d --permutations 19"):
        cli(f"{line} --plot p.svg")
        assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")


def test_half_a_surrogate_pair_in_a_frame(rng, tmp_path):
    k = rng.integers(3, size=100)
    X = pd.DataFrame(
        {"mood": pd.Series(np.array(["a", "cut \ud83d", "c"], object)[k], dtype=object)}
    )
    ff.save(regressor().fit(X, 1.0 * k), tmp_path / "m")
    assert ff.load(tmp_path / "m").score(X, k) > 0.99


def test_compare_lists_the_largest_change_first(cli, rng):
    first, second = (pd.DataFrame(rng.normal(size=(800, 3)) + shift) for shift in (0, [0.5, 5, 1]))
    for name, table in (("a", first), ("b", second)):
        table.add_prefix("c").to_csv(name, index=False)
    report = json.loads(cli("compare a b --permutations 99 --json"))
    assert report["differing"] == ["c1", "c2", "c0"]
    assert report["sizes"]["c2"] == pytest.approx(stats.ks_2samp(first[2], second[2]).statistic)


def test_train_counts_the_users_columns_and_names_one_score(cli):
    write("d", ["shop,x,y", *(f"{'abcde'[k % 5]},{k % 7},{k % 7 + k % 5 / 3}" for k in range(100))])
    report = json.loads(cli("train d --target y --effort quick -o m --json"))
    assert report["columns"] == 2
    assert report["score_to_trust"] == ff.load("m").validation_scores_["r2"]
    report = json.loads(cli(f"train d --target y {SMALL}"))
    assert (report["columns"], report["score_to_trust"]) == (2, report["held_out_r2"])
