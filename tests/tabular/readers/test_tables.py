"""Tables as people save them."""

import bz2
import csv
import io
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastfood as ff

HEADER = ["größe", "town", "price", "kind"]
ROWS = [
    [
        f"{i * 7 % 11 - 3.5}",
        ["Zürich", "Café Nord", "Oslo"][i % 3],
        f"{1200.25 + 37 * i}",
        ["007", "b"][i % 2],
    ]
    for i in range(30)
]
TRAIN = "--components 32 --epochs 2"


def table(rows=ROWS, header=HEADER, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows([header] * bool(header) + rows)
    return text.getvalue()


def changed(row, column, value):
    rows = [list(cells) for cells in ROWS]
    rows[row][column] = value
    return table(rows)


def write(content, name="d.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


CLEAN, EUROPEAN = table(), table(delimiter=";").replace(".", ",")
VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": table(lineterminator="\r\n"),
    "cr": table(lineterminator="\r"),
    "no last newline": CLEAN[:-1],
    "tabs": table(delimiter="\t").encode("utf-16"),
    "decimal commas": EUROPEAN,
    "excel's hint": "sep=;\n" + EUROPEAN,
    "thousands": table([[a, b, f"{float(c):,}", d] for a, b, c, d in ROWS]),
    "european thousands": table(
        [[a.replace(".", ","), b, f"{c[0]}.{c[1:4]},25", d] for a, b, c, d in ROWS], delimiter=";"
    ),
    "quoted": table(quoting=csv.QUOTE_ALL),
    "quoted decimal commas": table([[cell.replace(".", ",") for cell in row] for row in ROWS]),
    "padded": CLEAN.replace(",", " , "),
    "full-width characters": CLEAN.replace("Oslo", "\uff2fslo", 2)
    .replace("\uff2fslo", "Oslo", 1)
    .replace("1200", "\uff11200"),
    "upper-case names": table(header=[name.upper() for name in HEADER]),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n \n", 5),
    "comments": "".join(f"# note {i}, a, b, c\n" for i in range(700)) + CLEAN,
    "commented header": "# made today\n# " + CLEAN,
    "white space": table(delimiter=" ").replace(" 1", " \t 1"),
    "currency": table([[a, b, f"${float(c):,}", d] for a, b, c, d in ROWS]),
    "euros": table(
        [[a.replace(".", ","), b, c.replace(".", ",") + " €", d] for a, b, c, d in ROWS]
    ),
    "accountant's brackets": table([[f"({a[1:]})" if "-" in a else a, *r] for a, *r in ROWS]),
    "row numbers": table([[*row, i + 1] for i, row in enumerate(ROWS)], [*HEADER, "No"]),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "title": "Prices, as of May\n\n" + CLEAN,
    "padded title": "Prices;;;\n;;;\n" + EUROPEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "index": table([[i, *row] for i, row in enumerate(ROWS)], ["", *HEADER]),
    "index as R writes it": table([[i, *row] for i, row in enumerate(ROWS)]),
    "no header": table(header=None),
    "no header, decimal commas": EUROPEAN.split("\n", 1)[1],
}


@pytest.fixture
def clean(cli):
    write(CLEAN, "clean.csv")
    cli(f"train clean.csv --target kind -o clean {TRAIN}")
    return cli("predict clean clean.csv --proba")


@pytest.mark.parametrize("name", list(VARIANTS))
def test_variants_give_the_clean_model(name, cli, clean):
    write(VARIANTS[name])
    cli(f"train d.csv --target {4 if 'no header' in name else 'kind'} -o m {TRAIN}")
    assert_array_equal(ff.load("m").coef_, ff.load("clean").coef_)
    assert_array_equal(ff.load("m").offset_, ff.load("clean").offset_)
    assert cli("predict clean d.csv --proba") == cli("predict m clean.csv --proba") == clean


def test_text_is_one_hot_encoded(clean):
    model = ff.load("clean")
    assert list(model.feature_names_in_) == [
        "größe",
        "town=Café Nord",
        "town=Oslo",
        "town=Zürich",
        "price",
    ]
    assert_allclose(model.offset_[1:4], 1 / 3, atol=0.1)
    assert list(model.classes_) == ["007", "b"]


def test_labels_that_only_look_alike(cli):
    write(
        CLEAN.replace(",b\n", ",\u00e9\n", 9)
        .replace(",b\n", ",e\u0301\n")
        .replace("007", "007.", 1)
    )
    cli(f"train d.csv --target kind -o m {TRAIN}")
    assert list(ff.load("m").classes_) == ["007", "007.", "\u00e9"]
    assert "'007.' and '007' are kept as different classes" in cli.err


def test_a_column_of_lists_is_not_taken_for_the_delimiter(cli):
    write(CLEAN.replace(",007", ",a|b").replace(",b\n", ",c|d\n"))
    cli(f"train d.csv --target kind -o m {TRAIN}")
    assert list(ff.load("m").classes_) == ["a|b", "c|d"]


def test_predict_matches_columns_by_name(cli, clean):
    write(
        table(
            [[c, "any\ntext", b.upper(), a] for a, b, c, _ in ROWS],
            [" Price", "note", "TOWN", "größe"],
        )
    )
    assert cli("predict clean d.csv --proba") == clean
    write(table([row[:3] for row in ROWS[:1]], None))
    assert cli("predict clean d.csv").split() == ["prediction", clean.split()[1].split(",")[0]]
    write(table([row[1:] for row in ROWS], HEADER[1:]))
    cli("predict clean d.csv", status=1)
    assert "lacks the column(s) 'größe'" in cli.err


@pytest.mark.parametrize(
    ("content", "fragments"),
    [
        (changed(4, 2, ""), ["line 6, column 'price'", "missing value", "--missing"]),
        (changed(4, 2, "N/A"), ["line 6, column 'price'", "--missing"]),
        (changed(4, 1, ""), ["column 'town', in 1 row", "--missing"]),
        (changed(4, 3, ""), ["line 6, column 'kind'", "--missing"]),
        (
            changed(4, 2, "12O0"),
            ["line 6, column 'price'", "'12O0' is not a number", "--numeric price"],
        ),
        (changed(4, 2, "1_000"), ["line 6, column 'price'", "not a number"]),
        (changed(4, 2, "inf"), ["line 6, column 'price'", "not a finite number"]),
        (changed(4, 2, "3,5"), ["line 6, column 'price'", "not a number"]),
        (
            table([[f"u{i}", *row] for i, row in enumerate(ROWS)], ["user name", *HEADER]),
            ["column 'user name'", "--drop 'user name'"],
        ),
        (
            table([[i, *row] for i, row in enumerate(ROWS)], ["id", *HEADER]),
            ["column 'id'", "--drop id"],
        ),
        ("x;kind\n1,234;a\n5,678;b\n", ["line 2, column 'x'", "--decimal"]),
        ("x;kind\n1.234;a\n5.678;b\n", ["line 2, column 'x'", "--decimal"]),
        ("x,kind\n1,0\n2,NA\n3,1\n", ["line 3, column 'kind'", "--missing"]),
        (CLEAN[:-1].replace("1311.25,b", '1311.25,"b'), ["line 5", "quote"]),
        (CLEAN + "1,Oslo,2\n", ["line 32", "3 field(s)"]),
        (CLEAN + "1,Oslo,2,b,9\n", ["line 32", "5 field(s)"]),
        (CLEAN.replace("1311.25,b", '1311.25,"b'), ["line 5", "quote"]),
        (table(header=["a", "a", "b", "kind"]), ["'a' more than once"]),
        (table([]), ["no rows"]),
        (CLEAN.encode() + b"1,Z\xfcrich,2,b\n", ["line 32", "--encoding"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_fault_is_named_with_its_place_and_flag(content, fragments, cli):
    write(content)
    cli("train d.csv --target kind --strict -o m", status=1)
    assert [fragment for fragment in fragments if fragment not in cli.err] == []
    assert not Path("m").exists()


def test_the_named_flags_deal_with_it(cli, clean):
    write(table([[i, *row] for i, row in enumerate(ROWS)], ["id", *HEADER]))
    cli(f"train d.csv --target kind --drop id -o m {TRAIN}")
    assert cli("predict m d.csv --proba") == clean
    cli(
        f"train d.csv --target kind --numeric id --categorical größe --drop town,price -o m {TRAIN}"
    )
    assert ff.load("m").n_features_in_ == 12
    write("x;kind\n1,234;a\n5,678;b\n")
    for mark, mean in ((",", 3.456), (".", 3456)):
        cli(f"train d.csv --target kind --decimal {mark} -o m {TRAIN}")
        assert_allclose(ff.load("m").offset_, mean)


@pytest.mark.parametrize("policy", ["fill", "skip"])
def test_missing_values_in_training(policy, cli):
    write(changed(4, 2, ""))
    cli(f"train d.csv --target kind --missing {policy} --holdout 0 -o m {TRAIN}")
    assert "1 of 30 rows have missing values" in cli.err
    assert_allclose(
        ff.load("m").offset_[-1], np.mean([float(row[2]) for row in ROWS[:4] + ROWS[5:]])
    )


def test_an_unseen_category(cli, clean):
    write(changed(4, 1, "Lima"))
    assert len(cli("predict clean d.csv").split()) == 31
    assert "1 unseen in column 'town'" in cli.err and cli.err.count("\n") == 1
    cli(f"train clean.csv --target kind --missing error -o m {TRAIN}")
    cli("predict m d.csv", status=1)
    assert "line 6, column 'town': 'Lima' is not among" in cli.err and "--missing" in cli.err
    lines, expected = (
        cli("predict clean d.csv --proba --missing skip").split("\n"),
        clean.split("\n"),
    )
    assert lines == [*expected[:5], ",,", *expected[6:]]
    assert cli("predict clean d.csv --missing fill").split()[5] in ("007", "b")


@pytest.mark.parametrize("size", [1, 50, 200])
@pytest.mark.parametrize("name", ["crlf", "cr", "quoted", "blank rows", "thousands", "white space"])
def test_blocks_may_end_anywhere(name, size, cli, clean, monkeypatch):
    monkeypatch.setattr("fastfood._tabular.readers.text.delimited._BLOCK_CHARACTERS", size)
    monkeypatch.setattr("fastfood._tabular.readers.text.delimited._MAX_BLOCK_CHARACTERS", size)
    write(VARIANTS[name])
    assert cli("predict clean d.csv --proba") == clean
    write(table([[*row, "a\nb,\n" * (i % 3)] for i, row in enumerate(ROWS)], [*HEADER, "note"]))
    assert cli("predict clean d.csv --proba") == clean


def test_numbers_keep_their_digits(cli):
    values = np.random.default_rng(0).normal(size=40) * 1e-14
    write("x,kind\n" + "".join(f"{v:.32f},{i % 2}\n" for i, v in enumerate(values)))
    cli(f"train d.csv --target kind --holdout 0 -o m {TRAIN}")
    assert_allclose(ff.load("m").offset_, values.mean(), rtol=1e-12)


@pytest.mark.parametrize("policy", ["flag", "fill", "skip", "error"])
def test_a_row_of_missing_values_is_a_row_to_predict_but_not_to_learn(policy, cli, clean):
    write(CLEAN.replace("\n", "\n,,,\n", 2) + "Total,,52102.5,\n")
    cli(f"train d.csv --target kind --missing {policy} -o m {TRAIN}")
    assert "line 34 is a row of totals" in cli.err
    assert cli("predict m clean.csv --proba") == clean
    write(CLEAN.replace("\n", "\n,,,\n", 2))
    lines = cli("predict m d.csv --proba").splitlines()
    assert [lines[0], lines[2], *lines[4:]] == clean.splitlines()
    assert (lines[1] == ",,") == (policy in ("skip", "error"))


@pytest.mark.parametrize("missing", ['""', "", "NA"])
def test_a_missing_value_in_a_table_of_one_column(missing, cli):
    write("a,y\n" + "".join(f"{i / 7},{3 * i / 7}\n" for i in range(40)))
    cli("train d.csv --target y --components 64 -o m")
    write(f"a\n1.0\n{missing}\n5.0\n\n")
    assert_allclose(np.array(cli("predict m d.csv").split()[1:], float), [3, 8.3, 15], atol=0.4)


def test_strict_lists_every_problem_and_a_command_that_works(cli):
    rows = [[i, f"guest {i}", *row, "x"] for i, row in enumerate(ROWS)]
    rows[3][2], rows[5][4], rows[7][5] = "", "unknown", ""
    write(table([*rows, ["Total", "", "45", "", "", "", ""]], ["n", "who", *HEADER, "same"]))
    cli(f"train d.csv --target kind --strict -o m {TRAIN}", status=1)
    for problem in ("'n': row numbers", "'who'", "'same': constant", "line 5", "line 7", "line 9"):
        assert problem in cli.err
    assert "line 32: a row of totals" in cli.err and not Path("m").exists()
    cli(cli.err.splitlines()[-1].split("to accept them: fastfood ")[1])
    cli(f"train d.csv --target kind -o lenient {TRAIN}")
    assert_array_equal(ff.load("m").coef_, ff.load("lenient").coef_)


@pytest.mark.parametrize(
    ("trained", "given", "classes"),
    [
        (["0", "0.0", "1", "1.0"], ["0e0", "-0", "+1", "1.00"], ["0", "1"]),
        (["+1", "1", "-1", "-1.0"], ["1", "1", "-1", "-1"], ["+1", "-1"]),
        (["True", "TRUE", "False", "false"], ["true", "1", "FALSE", "0"], ["False", "True"]),
        (["007", "007", "7", "7.0"], ["007", "007", "7", "7"], ["007", "7"]),
        (["no", "no", "yes", "yes"], ["no.", "No", "yes.", "yes"], ["no", "yes"]),
    ],
)
def test_equal_labels_are_one_class(trained, given, classes, cli):
    for name, labels in (("d.csv", trained), ("e.csv", given), ("f.csv", "abcd")):
        write(table([[i % 4 // 2 + i / 999, labels[i % 4]] for i in range(40)], ["x", "y"]), name)
    cli("train d.csv --target y --components 64 -o m")
    assert list(map(str, ff.load("m").classes_)) == classes
    assert '"accuracy": 1.0' in cli("evaluate m e.csv --json")
    assert ("resemble" in cli.err) == ("no." in given)
    cli("evaluate m f.csv", status=1)
    assert "none of its labels" in cli.err


def test_kept_columns_stay_text_beside_their_rows(cli, clean):
    ids = ["007", "1.50", "=1+1", "", "a;b", *map(str, range(2**60, 2**60 + 25))]
    write(table([[i, *row] for i, row in zip(ids, ROWS, strict=True)], ["@id", *HEADER]))
    header, *rows = csv.reader(io.StringIO(cli("predict clean d.csv --keep @id,town -o -")))
    assert header == ["'@id", "town", "prediction"] and not Path("-").exists()
    assert [row[0] for row in rows] == [*ids[:2], "'=1+1", *ids[3:]]
    cli("predict clean d.csv --keep @id --proba -o p.parquet")
    stored, expected = pd.read_parquet("p.parquet"), pd.read_csv(io.StringIO(clean), dtype=str)
    assert stored["@id"].fillna("").tolist() == ids
    assert stored["prediction"].tolist() == expected["prediction"].tolist()
    assert_array_equal(stored["p(b)"], expected["p(b)"].map(float))
