"""A cell means the same in a file, a frame, a dict and C, whatever the locale."""

import csv
import datetime
import io
import unicodedata
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fastfood as ff
from c_model import CModel
from fastfood import _binding
from fastfood._binding.library import lib
from fastfood._cli.main import main
from fastfood._tabular.readers import cells, times
from fastfood._tabular.readers.text import arff

QUICK = {"effort": "quick", "random_state": 0}
pytestmark = pytest.mark.filterwarnings("ignore:X.*missing values", "ignore:most rows have near")
N = 300
LEVELS = ["Hauptstra\u00dfe", "Z\u00fcrich", "\uc11c\uc6b8", "1.5", "north east"]
WORDS = ["gr\u00f6\u00dfer", "caf\u00e9", "good", "bad", "late", "very", "12 500 km", "so"]


def training_table(decimal):
    rng = np.random.default_rng(0)
    amount, level = rng.uniform(0, 3000, N).round(2), rng.integers(5, size=N)
    when = pd.Series(pd.to_datetime(rng.integers(0.9e9, 1.1e9, N), unit="s"))
    X = pd.DataFrame({"amount": [f"{v:.2f} EUR".replace(".", decimal) for v in amount]})
    X["loose"] = ["unknown"] * 5 + [f"{v:.1f}".replace(".", decimal) for v in amount[:4:-1]]
    X["when"] = when.dt.strftime("%d/%m/%y %H:%M+05:30")
    X["level"], X["note"] = np.array(LEVELS)[level], list(map(" ".join, rng.choice(WORDS, (N, 4))))
    words = sum(k * X.note.str.count(word) for k, word in enumerate(WORDS))
    return X, amount / 500 + amount[::-1] / 900 + when.dt.hour / 4 + level + words / 5


@pytest.fixture(scope="module", params=[".", ","])
def trained(request, tmp_path_factory):
    X, y = training_table(request.param)
    model, folder = ff.AutoRegressor(**QUICK).fit(X, y), tmp_path_factory.mktemp("one_parser")
    ff.save(model, folder / "m")
    return model, folder, request.param, X.iloc[7].to_dict()


def joined(*pieces):
    return st.lists(st.sampled_from(pieces), min_size=1, max_size=5).map("".join)


def respelt(texts):
    changes = [str, str.upper, str.casefold, "\u00a0{} ".format, lambda t: t.replace(" ", "  ")]
    forms = st.sampled_from(["NFC", "NFD"])
    return st.builds(
        lambda text, change, form: unicodedata.normalize(form, change(text)),
        texts,
        st.sampled_from(changes),
        forms,
    )


FORMATS = ["%d/%m/%y", "%m/%d/%Y %I:%M %p", "%Y%m%d", "%G-W%V-%u", "%d %B %Y %H:%M EST"]
FORMATS += ["%Y-%m-%dT%H:%M:%SZ"]
NUMBERS = joined("1", "25", "500", "e2", "inf", "NA", *",.-()$%x \u20ac\u2212\uff15")
CELLS = {
    "amount": NUMBERS,
    "loose": NUMBERS,
    "when": st.builds(
        datetime.datetime.strftime,
        st.datetimes(datetime.datetime(1960, 1, 1), datetime.datetime(2060, 1, 1)),
        st.sampled_from(FORMATS),
    )
    | joined("2024", "-", "02", "30", "T", "24:00", "/", " ", "NA"),
    "level": respelt(st.sampled_from([*LEVELS, "1,50", "elsewhere", "N/A"])),
    "note": respelt(st.lists(st.sampled_from(WORDS), min_size=1, max_size=4).map(" ".join)),
}


def or_refusal(predict):
    try:
        return round(float(predict()[0]), 4)
    except ValueError:
        return "refused"


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(change=st.one_of(st.fixed_dictionaries({name: own}) for name, own in CELLS.items()))
def test_a_cell_gets_one_prediction_or_one_refusal(trained, capsys, change):
    model, folder, decimal, usual = trained
    row = usual | change
    frame = pd.DataFrame([row])
    with (folder / "new.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=";").writerows([row, row.values(), *[usual.values()] * 4])

    def from_the_file():
        flags = "--decimal", decimal, "--header"
        if main(["predict", str(folder / "m"), str(folder / "new.csv"), *flags]):
            raise ValueError
        return pd.read_csv(io.StringIO(capsys.readouterr().out)).prediction

    found = {
        "frame": or_refusal(lambda: model.predict(frame)),
        "dict": or_refusal(lambda: model.predict(row)),
        "C": or_refusal(lambda: CModel(folder / "m", frame).call(lib.mck_model_predict_cells, ())),
    }
    assert len(set(found.values())) == 1, found
    assert or_refusal(from_the_file) == pytest.approx(found["frame"], abs=2e-4)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("5.500", ",", 5500),
        ("100,-", ",", 100),
        ("1.234,50-", ",", -1234.5),
        ("12,34,567.5", ".", 1234567.5),
        ("(US$ 1'200)", ".", -1200),
        ("$ -", ".", 0),
        ("\uff11\uff12\uff05", ".", 0.12),
        ("-1 days +23:00:00", ".", -3600),
        ("#NAME?", ".", np.nan),
    ],
)
def test_numbers(text, decimal, value):
    assert_array_equal(cells.parse([text], decimal), [[value], [False]])


@given(st.datetimes(datetime.datetime(1000, 1, 1)))
def test_every_form_of_iso_8601(moment):
    (year, week, day), date = moment.isocalendar(), f"{moment:%Y-%m-%d}"
    midnight = moment.toordinal() - datetime.date(1970, 1, 1).toordinal()
    spellings = {
        f"{year:04}-W{week:02}-{day}": 0,
        f"{year:04}W{week:02}{day}": 0,
        f"{moment:%Y-%j}": 0,
        f"{moment:%Y%m%d}": 0,
        f"{moment:%Y%m%dT%H}": moment.hour / 24,
        f"{date}T06,5": 6.5 / 24,
        f"{date} 24:00": 1,
        f"{date} 12:30 am IST": 0.5 / 24,
    }
    found = times.parse(list(spellings), "dmy").days - midnight
    assert found == pytest.approx(list(spellings.values()), abs=1e-8)


def test_what_is_no_time():
    texts = ["2023-02-29", "2023-W53-1", "2023-366", "2024-01-01T24:01", "2024Q5", "1.2.3", "May"]
    assert np.isnan(times.parse([*texts, "13:00 pm", "2024.5", "3 jui 2024"], "dmy").days).all()


@given(
    st.text(
        st.sampled_from(
            "aA\u00df\u00c4\u0308e\u0301\ufb01\uff21\u0414\u0434\u1112\u1161\u11ab\u2460"
        ),
        min_size=1,
    )
)
def test_levels_match_as_unicode_folds_them(text):
    folded = unicodedata.normalize("NFKC", text).casefold()
    column = _binding.OpenColumn(_binding.ColumnSpec("category", ["other", f"x{folded}"]))
    assert column.find([f"X{text}"]) == 1 or unicodedata.combining(text[0])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe", "America/Sao_Paulo"])
def test_clocks_follow_the_zone_database(zone, rng):
    seconds = rng.integers(0, 4_000_000_000, 300)
    moments = [
        datetime.datetime.fromtimestamp(s, zoneinfo.ZoneInfo(zone)) for s in seconds.tolist()
    ]
    expected = [moment.utcoffset().total_seconds() / 60 for moment in moments]
    assert_array_equal(times.zone_offsets(seconds / 86400, zone), expected)


@pytest.mark.parametrize(
    ("zone", "n_days", "same"),
    [
        ("UTC", 60, "2024-02-07T13:00+01:00"),
        ("+09:00", 365, "2024-02-07T13:00+10:00"),
        ("+01:00", 60, "2024-02-07T12:00+02:00"),  # which may be that place's summer time
    ],
)
def test_an_offset_is_moved_to_the_training_clock(zone, n_days, same, rng, tmp_path):
    when = pd.Series(
        pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(24 * n_days, size=N), "h")
    )
    X = pd.DataFrame({"t": when.dt.tz_localize(zone)})
    ff.save(model := ff.AutoRegressor(**QUICK).fit(X, when.dt.hour), tmp_path / "m")
    moment = datetime.datetime.fromisoformat(same)
    foreign = moment.replace(tzinfo=tz.tzoffset(None, moment.utcoffset()))
    rows = pd.DataFrame({"t": ["2024-02-07T12:00", same]})
    noon, *others = *model.predict(rows), *model.predict(pd.DataFrame({"t": [foreign, None]}))[:1]
    others += [*CModel(tmp_path / "m", rows).call(lib.mck_model_predict_cells, ())]
    assert others == pytest.approx([noon] * 4) and noon == pytest.approx(12, abs=0.3)


def test_the_last_millisecond_of_a_day_is_in_that_day():
    days = times.parse(["2024-02-09T23:59:59.999", "9999-12-31"], "dmy").days
    assert _binding.calendar(days)[:, 1:3].tolist() == [[8, 4], [30, 4]]


def test_arff_dates_have_english_names():
    found = arff._parse_date("Tuesday, 5 March 2024 12:30 am", "%A, %d %B %Y %I:%M %p")
    assert found == datetime.datetime(2024, 3, 5, 0, 30)
    assert arff._parse_date("05-dec-24 1 PM", "%d-%b-%y %I %p").timetuple()[:4] == (2024, 12, 5, 13)
