"""A formula means on new data what it meant on the fitted data, and says where it may surprise."""

import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mjplit as mj
from mjplit.inference import formula_state, formulas
from mjplit.inference.formulas import learn_coding

pytestmark = pytest.mark.filterwarnings("error::mjplit.DataWarning")
GRADES = ["low", "mid", "high"]


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    age = rng.uniform(40, 90, 90).round()
    table = pd.DataFrame({"id": range(90), "start": 0, "from": "alive", "to": "dead", "age": age})
    return table.assign(
        stop=rng.exponential(np.exp((60 - age) / 30)),
        dose=rng.uniform(1, 5, 90),
        sex=["F", "M"] * 45,
        treated=[0, 0, 1] * 30,
        grade=pd.Categorical(rng.choice(GRADES, 90), GRADES, ordered=True),
    )


def fit(people, formula):
    covariates = list(people.columns.difference(["id", "start", "stop", "from", "to"]))
    return mj.fit_mixture(mj.read_histories(people, covariates=covariates), 1, rates=formula)


def rate(model, **covariates):
    return model.at(covariates).generators[0, 0, 1]


def test_a_repeated_transform_predicts_as_the_plain_polynomial(people, tmp_path):
    expected = rate(fit(people, "age + I(age**2)").model, age=50)
    model = fit(people, "center(age) + I(center(age) * center(age))").model
    mj.save(model, tmp_path / "model.json")
    assert rate(model, age=50) == pytest.approx(expected, rel=1e-5)
    assert rate(mj.load(tmp_path / "model.json"), age=50) == rate(model, age=50)


@pytest.mark.parametrize(
    "formula",
    [
        "I(center(age) * center(age) * center(age))",
        "I(scale(age) * scale( age )):sex + scale(age)",
        "center(center(age) * center(age))",
        "I(standardize(age) + exp(standardize(age)))",
        "I(center(age) * (center(age) > 0))",
        "I(poly(age, 1) * poly(age, 1))",
        "bs(center(age) * center(age), df=4) * sex",
        "poly(np.maximum(scale(age), -scale(age)), 2)",
        "I(center(scale(age) * scale(age)) * center(scale(age) * scale(age)))",
    ],
)
def test_repeated_transforms_keep_their_state(people, formula, monkeypatch):
    coding = learn_coding(formula, people)
    whole = coding.matrix(people)
    np.testing.assert_allclose(coding.matrix(people[3:6]), whole[3:6], atol=1e-12)

    # formulaic alone is right on the fitted rows, and what it learns is what old files hold.
    monkeypatch.setattr(formula_state, "repeats_a_transform", lambda _: False)
    old, matrix = formulas.Coding(formula, coding.levels, {}, ())._apply(people)
    assert old == coding
    np.testing.assert_allclose(matrix, whole, atol=1e-12)
    with pytest.raises(mj.DataError, match="differently alone"):
        learn_coding(formula, people)


def test_a_covariate_as_a_setting_is_refused_and_warns_in_an_old_model(people):
    formula = "scale(age, center=dose)"
    with pytest.raises(mj.DataError, match="differently alone"):
        learn_coding(formula, people)
    old = formulas.Coding(formula, {"age": None, "dose": None}, {}, ())._apply(people)[0]
    with pytest.warns(mj.DataWarning, match="only the fitted rows"):
        old.matrix(people[::-1])


@pytest.mark.parametrize(
    ("formula", "meant"),
    [
        ("age + age**2", "age**2"),
        ("age + age^2", "age**2"),
        ("age:age", "age**2"),
        ("age*age", "age**2"),
        ("sex*age*age", "age**2"),
        ("age - 60", "age - 60"),
        ("sex + age - 60 + dose", "age - 60"),
        ("sex*(age - 1)", "age - 1"),
        ("(age - 60)**2", "(age - 60)**2"),
        ("(age - 60)/10", "(age - 60)/10"),
        ("(age - dose)^2", "(age - dose)**2"),
        ("age - dose", "age - dose"),
        ("-age", "-age"),
        ("100 - age", "100 - age"),
        ("age + 5", "age + 5"),
        ("age*2", "age*2"),
        ("0.5*age", "age/2"),
        ("age:2", "age*2"),
        ("age/10", "age/10"),
        ("1/age", "1/age"),
        ("age**0.5", "age**0.5"),
        ("(age + dose)/2", "(age + dose)/2"),
        ("age/dose", "age/dose"),
        ("age/dose**2", "age/dose**2"),
        ("log(age)**2", "log(age)**2"),
    ],
)
def test_arithmetic_outside_a_function_gets_a_remedy_that_works(people, formula, meant):
    with pytest.raises((mj.DataWarning, ValueError)) as caught:
        learn_coding(formula, people)
    remedy = re.search(r"write (I\(.*?\))\.( |$)", str(caught.value))[1]
    np.testing.assert_allclose(
        learn_coding(remedy, people).matrix(people)[:, 0], people.eval(meant)
    )


def test_the_formula_meaning_stays_with_one_warning(people):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        slipped = fit(people, "age + age**2 + age^3")
    assert len(caught) == 1 and "gives the terms 'age'" in str(caught[0].message)
    assert slipped.loglik == fit(people, "age").loglik


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "",
        "1 + age",
        "age*dose",
        "(age + dose + sex)**2",
        "age*sex - age:sex",
        "(age + dose)*(dose + sex)",
        "sex/age",
        "treated/age",
        "age + age:dose",
        "I(age**2) + I(age - 60) + {dose / 10}",
        "I(1 * (age > 60) + 1 * (dose > 2))",
        "I((age > 60) | (sex == 'F'))",
    ],
)
def test_the_notation_as_intended_draws_no_warning(people, formula):
    assert len(learn_coding(formula, people).matrix(people)) == len(people)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I((age > 60) + (dose > 2))", "means 'or'"),
        ("I(-(age > 60))", "means 'not'"),
        ("I((sex == 'f') | (age > 60))", "that occur are 'F', 'M'"),
        ("sex**2", "compute a column"),
        ("I(age^2)", r"written \*\*"),
        ("age > 60", r"inside I\(\)"),
        ("I(sex > 'F')", "have no order"),
        ("I(grade > 'top')", "that occur are 'low', 'mid', 'high'"),
    ],
)
def test_other_surprises_are_named(people, formula, message):
    with pytest.raises((mj.DataWarning, ValueError), match=message):
        learn_coding(formula, people)


@pytest.mark.parametrize("formula", ["I(grade >= 'mid')", "I('low' < grade)"])
def test_ordered_categories_are_compared_by_their_order(people, formula, tmp_path):
    mj.save(fit(people, formula), tmp_path / "fit.json")
    model = mj.load(tmp_path / "fit.json").model
    low = people["grade"] == "low"
    assert rate(model, grade="low") == pytest.approx(1 / people["stop"][low].mean(), rel=1e-5)
    assert rate(model, grade="high") == pytest.approx(1 / people["stop"][~low].mean(), rel=1e-5)


def test_numbers_keep_their_order_as_categories(people):
    wards = people.assign(ward=[10, 2, 7] * 30)
    matrix = learn_coding("C(ward) + I(ward > 2):age", wards).matrix(wards)
    np.testing.assert_array_equal(matrix[:, -1], (wards["ward"] > 2) * wards["age"])


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table], ids=["polars", "arrow"])
def test_new_covariates_may_be_polars_or_arrow_tables(people, table):
    fitted = fit(people.assign(to=["dead", "dead", None] * 30), "center(age) + sex")
    one = fitted.model.at(table({"age": [50], "sex": ["M"]}))
    assert one.generators[0, 0, 1] == rate(fitted.model, age=50, sex="M")
    older = {"id": list(range(90))[::-1], "age": list(range(90))}
    expected = fitted.forecast(1, pd.DataFrame(older).set_index("id"))
    pd.testing.assert_frame_equal(fitted.forecast(1, table(older)), expected)
    new = {"age": [50, 70], "sex": ["M", "F"]}
    assert fitted.model.simulate(2, 1, 0, covariates=table(new)).covariates.to_dict("list") == new
