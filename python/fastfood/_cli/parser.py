"""Declares the subcommands and their flags."""

import argparse
import codecs
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from fastfood._binding import LOSSES, METHODS, build_info
from fastfood._losses import LOSSES as OBJECTIVES
from fastfood._tabular.columns.schema import MISSING_POLICIES
from fastfood._tabular.readers.times import ORDERS

_DATA = (
    "CSV, TSV, .xlsx, ARFF, Parquet, .npy, .npz, IDX or LIBSVM, packed or not; - for standard input"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _delimiter(text: str) -> str:
    mark = "\t" if text in ("tab", "\\t") else text
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character or 'tab', got {text!r}")
    return mark


def _shape(text: str) -> tuple[int, ...]:
    if text != "flat" and not re.fullmatch(r"\d+([,x]\d+){1,2}", text):
        raise argparse.ArgumentTypeError(f"expected sizes as 28,28,1, or 'flat', got {text!r}")
    return tuple(map(int, re.findall(r"\d+", text)))


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected levels as 0.1,0.9, got {text!r}") from None


def _encoding(text: str) -> str:
    try:
        "".encode(text)
        return codecs.lookup(text).name
    except LookupError:
        raise argparse.ArgumentTypeError(f"unknown encoding {text!r}") from None


def _reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("reading (each is inferred unless given)").add_argument
    add("--encoding", type=_encoding, help="of a text file, such as cp1251")
    add("--delimiter", type=_delimiter, metavar="CHARACTER", help="between fields, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the first row is names")
    add("--header-line", type=int, metavar="N", help="the line, or the sheet's row, of the names")
    add("--array", metavar="NAME", help="the array of an .npz file that holds the rows")
    add("--sheet", metavar="NAME", help="of a workbook, by name or number")
    add("--dates", choices=ORDERS, help="whether the day or the month comes first")
    command.add_argument(
        "--missing",
        choices=MISSING_POLICIES,
        help="for empty cells and unseen categories: stop; use the column's mean; use it and add "
        "a flag; or skip the row (default: flag to train, then as the model was trained)",
    )


def _columns(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "columns (by name or number; repeat, or join by commas)"
    ).add_argument
    for flag, text in (
        ("--drop", "leave out"),
        ("--categorical", "one-hot encode, even if it holds numbers or many values"),
        ("--numeric", "read as numbers, even if it looks like an identifier or holds text"),
    ):
        add(flag, action="append", default=[], metavar="COLUMN", help=text)


def _targets(command: argparse.ArgumentParser) -> None:
    add = command.add_mutually_exclusive_group().add_argument
    add("--target", metavar="COLUMN", help="a name, a number (-1 is the last), or an .npz array")
    add("--labels", metavar="FILE", help="a file with one target for each row")
    command.add_argument(
        "--totals", choices=["drop", "keep"], help="a closing row of totals (default: drop)"
    )


def _objective(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("objective of the search").add_argument
    add(
        "--objective",
        choices=sorted(OBJECTIVES),
        help="the loss of a regression (default: squared_error)",
    )
    add("--quantile", type=float, metavar="LEVEL", help="to predict, such as 0.9")
    add("--power", type=float, help="of tweedie, from 1 to 2 (default: 1.5)")
    add("--exposure", metavar="COLUMN", help="learn the target per unit of it, weighted by it")
    for flag, verb in (("--increasing", "falls"), ("--decreasing", "rises")):
        text = f"the prediction never {verb} as it grows (repeat, or join by commas)"
        add(flag, action="append", default=[], metavar="COLUMN", help=text)


def _samples(command: argparse.ArgumentParser) -> None:
    command.add_argument("first", metavar="A", help=_DATA)
    command.add_argument("second", metavar="B")
    command.add_argument("--permutations", type=int, default=999, metavar="N", help="default: 999")


def _kernel(command: argparse.ArgumentParser, default_width: str) -> None:
    add = command.add_argument_group("kernel").add_argument
    add("--components", type=int, metavar="N", help=f"random features (default: {default_width})")
    add("--kernel", choices=["rbf", "rbf_matern", "matern"], help="default: rbf")
    add("--sigma", type=_number_or_word, help="the bandwidth, 'median', or for a ridge 'learn'")
    if command.prog.split()[-1] != "mmd":
        add("--gamma", type=_number_or_word, help="1 / (2 sigma^2), or 'scale' (the default)")
    add("--nu", type=float, help="the smoothness of matern (default: 1.5)")
    add("--t", type=int, help="the shape of rbf_matern (default: 40)")
    add("--method", choices=METHODS, help="how the frequencies are drawn")
    add("--seed", type=int, default=0, help="default: 0")


def build_parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="fastfood",
        description="Fast kernel methods on a CPU.",
        epilog="example:\n  fastfood train flowers.csv --target species -o flowers.mck",
        formatter_class=raw,
    )
    parser.add_argument("--version", action="version", version=build_info()["version"])
    commands: Any = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        epilog = f"example:\n  fastfood {name} {example}"
        subparser = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=epilog,
            formatter_class=raw,
            allow_abbrev=False,
        )
        subparser.set_defaults(refuse=subparser.error)
        if name != "predict":
            subparser.add_argument("--json", action="store_true", help="report as JSON")
        if name != "info":
            subparser.add_argument(
                "--threads", type=int, metavar="N", help="the most threads to use"
            )
        return subparser

    train = command(
        "train",
        "train a model and report its held-out score",
        "flowers.csv --target species -o flowers.mck",
    )
    train.add_argument("data", metavar="DATA", help=_DATA)
    train.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    _targets(train)
    train.add_argument(
        "--strict",
        action="store_true",
        help="list what would be left out or filled and stop, unless a flag asks for it",
    )
    train.add_argument(
        "--task",
        choices=["classify", "regress", "novelty"],
        help="novelty learns ordinary rows, with no target (default: inferred from the target)",
    )
    train.add_argument(
        "--holdout",
        type=float,
        metavar="SHARE",
        help="of the rows, to score on and not train on (default: 0.1, or 0 with --validation)",
    )
    train.add_argument(
        "--validation", metavar="FILE", help="rows like DATA's that choose, calibrate and score"
    )
    _objective(train)
    train.add_argument(
        "--effort",
        type=_number_or_word,
        help="of the search for a model: quick, normal (the default), thorough, or a number of "
        "times normal; any learner or kernel flag replaces "
        "the search with that one model",
    )
    train.add_argument(
        "--shape",
        type=_shape,
        metavar="H,W,C",
        help="of an image, or L,C for a signal, or 'flat' (default: the array's axes)",
    )
    learner = train.add_argument_group("learner")
    learner.add_argument(
        "--learner",
        choices=["auto", "kernel"],
        help="'kernel' is a kernel machine that learns its kernel; its file holds training rows "
        "(default: auto, unless a flag below asks for random features)",
    )
    learner.add_argument(
        "--standardise",
        action=argparse.BooleanOptionalAction,
        help="scale numeric columns to unit variance (default: for tables, not for arrays)",
    )
    learner.add_argument(
        "--loss",
        choices=list(LOSSES),
        help="train by SGD with this loss (default: log_loss to classify, exact ridge to regress)",
    )
    learner.add_argument("--alpha", type=_number_or_word, help="the L2 penalty (default: auto)")
    learner.add_argument(
        "--epochs", type=int, metavar="N", help="of SGD (default: 10, more for few rows)"
    )
    learner.add_argument(
        "--early-stopping", action="store_true", help="end SGD when a validation score stops rising"
    )
    train.add_argument("--weights", metavar="COLUMN", help="how much each row counts")
    train.add_argument(
        "--groups", metavar="COLUMN", help="hold out whole groups, such as customers"
    )
    train.add_argument("--order", metavar="COLUMN", help="hold out the latest rows by this column")
    train.add_argument(
        "--class-weight",
        action="append",
        default=[],
        metavar="LABEL=WEIGHT",
        help="how much a class counts (repeat for others), or 'balanced'",
    )
    _kernel(train, "16384 to classify, 2048 for ridge, 4096 to regress by SGD")

    predict = command(
        "predict", "write a model's predictions as CSV", "flowers.mck new.csv --proba"
    )
    evaluate = command(
        "evaluate", "score a model on labelled data", "flowers.mck test.csv --plot confusion.png"
    )
    for user in (predict, evaluate):
        user.add_argument("model", metavar="MODEL")
        user.add_argument("data", metavar="DATA", help=_DATA)
    predict.add_argument(
        "-o", "--output", metavar="FILE", help="CSV, or x.parquet (default: -, standard output)"
    )
    predict.add_argument(
        "--keep",
        action="append",
        default=[],
        metavar="COLUMN",
        help="copy it beside the predictions (repeat, or join by commas)",
    )
    predict.add_argument("--proba", action="store_true", help="add each class's probability")
    predict.add_argument(
        "--interval", type=float, metavar="COVERAGE", help="add bounds that hold this share, as 0.9"
    )
    predict.add_argument(
        "--quantiles", type=_levels, metavar="LEVELS", help="add these quantiles, as 0.1,0.9"
    )
    predict.add_argument(
        "--explain", action="store_true", help="add the base and each column's Shapley value"
    )
    _targets(evaluate)
    evaluate.add_argument(
        "--plot", metavar="FILE", help="draw the errors, the calibration and the columns' effects"
    )

    transform = command(
        "transform",
        "write the rows' kernel features",
        "flowers.csv --drop species --components 512 -o features.npy",
    )
    transform.add_argument("data", metavar="DATA", help=_DATA)
    transform.add_argument("-o", "--output", required=True, metavar="FEATURES.npy")
    transform.add_argument("--model", metavar="MODEL", help="use this file's map and scaling")
    transform.add_argument("--dtype", choices=["float32", "float64"], help="default: as the data")
    _kernel(transform, "1024")

    mmd = command(
        "mmd",
        "test whether two samples have one distribution",
        "before.csv after.csv --permutations 499",
    )
    _samples(mmd)
    _kernel(mmd, "1024")

    compare = command(
        "compare",
        "test whether two tables differ, and in which columns",
        "before.csv after.csv --plot differences.png",
    )
    _samples(compare)
    compare.add_argument("--seed", type=int, default=0, help="default: 0")
    compare.add_argument("--plot", metavar="FILE", help="draw both samples of the top columns")
    compare.add_argument(
        "--fail-below", type=float, metavar="P", help="exit with 3 if the p-value is below this"
    )

    for reader in (train, transform, mmd, compare):
        _columns(reader)
    for reader in (train, predict, evaluate, transform, mmd, compare):
        _reading(reader)

    export = command("export", "write a model as an ONNX graph", "flowers.mck -o flowers.onnx")
    export.add_argument("model", metavar="MODEL")
    export.add_argument("-o", "--output", required=True, metavar="FILE")

    info = command("info", "describe a model file, or the library", "flowers.mck")
    info.add_argument("model", nargs="?", metavar="MODEL")

    demo = command(
        "demo",
        "learn handwritten digits and two spirals, or a smiley face",
        "smiley --plot smiley.png",
    )
    demo.add_argument("problem", nargs="?", choices=["digits", "smiley"])
    demo.add_argument("--data", metavar="FOLDER", help="MNIST's four IDX files, for digits")
    demo.add_argument("--plot", metavar="FILE", help="draw the decision boundary, for smiley")
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    args, unknown = build_parser().parse_known_args(words)
    if unknown:  # argparse would point to the top level's help
        args.refuse(f"unrecognized arguments: {' '.join(unknown)}")
    args.words = list(words)
    return args
