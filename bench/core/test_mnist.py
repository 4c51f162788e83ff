"""MNIST on two threads, beside exact SVMs."""

import pytest
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import fastfood as ff
from records import judge, judge_all

# Chosen by training on MNIST's first 50,000 training rows and scoring on the other 10,000.
TUNED = {"loss": "hinge", "gamma": 0.023, "n_components": 24576, "max_iter": 5, "batch_size": 32}
TUNED |= {"method": "butterfly", "random_state": 0}


@pytest.mark.headline
@pytest.mark.both_isas
def test_against_the_fastest_svm(against_svm):
    patches = ff.AutoClassifier(shape=(28, 28, 1), random_state=0)
    timings, scores = against_svm(ff.FastfoodClassifier(**TUNED), patches=patches)

    def speed(name, target):
        note = f"{timings.median(name):.1f} s against {timings.median('peer'):.0f} s"
        return timings.ratio("peer", name), f">= {target}x", note

    judge_all(
        "mnist",
        ("tuned `FastfoodClassifier`, accuracy", scores["ours"], ">= 98.4%"),
        ("its speed", *speed("ours", 30)),
        ("`AutoClassifier` on patches, accuracy", scores["patches"], ">= 99.3%"),
        ("its speed, search included", *speed("patches", 1.5)),
        ("the SVM's accuracy", scores["peer"], "%"),
    )


def test_against_the_stock_svm(compare, mnist, request):
    if not request.config.getoption("--svc"):
        pytest.skip("needs --svc")
    X, X_test, y, y_test = mnist

    def fit_and_score(model):
        return lambda: model.fit(X, y).score(X_test, y_test)

    with threadpool_limits(2):
        ours = fit_and_score(ff.FastfoodClassifier(**TUNED))
        timings = compare(ours, rounds=1, peer=fit_and_score(SVC(C=10)))
    note = f"{timings.median():.1f} s against {timings.median('peer'):.0f} s"
    case = "the tuned classifier on MNIST, against scikit-learn's own `SVC(C=10)`"
    judge("learners", case, timings.ratio("peer"), ">= 15x", note)
