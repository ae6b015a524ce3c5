"""Random formulas, written as an R user would, against columns built by hand."""

import operator

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import skpanel as sp


def _frame():
    random = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(400), 5)
    frame = pd.DataFrame(random.normal(size=(400, 4)), columns=list("abcy"))
    frame["k"] = random.integers(1, 4, 400)
    frame["flag"], frame["post"] = random.random(400) < 0.5, year > 2
    frame["g"] = random.choice(list("pqr"), 400)
    frame.loc[::37, "b"] = np.nan
    return frame.assign(firm=firm, year=2000 + year).sample(frac=0.9, random_state=0)


FRAME = _frame()
# R's order of precedence, from the loosest.
OR, AND, NOT, COMPARE, SUM, PRODUCT, POWER, ATOM = range(8)


def inside(term, rank):
    """Write a term, in brackets only if R needs them."""
    text, own, _ = term
    return f"({text})" if own < rank else text


def known(values, *parts):
    return pd.Series(np.asarray(values, float), FRAME.index).where(sum(parts).notna())


def binary(sign, function, rank):
    def build(left, right):
        text = f"{inside(left, rank)} {sign} {inside(right, rank + 1)}"
        return text, rank, known(function(left[2], right[2]), left[2], right[2])

    return build


def column(name):
    return name, ATOM, FRAME[name].astype(float)


def call(name, function):
    def build(*terms):
        values = [term[2] for term in terms]
        text = f"{name}({', '.join(term[0] for term in terms)})"
        return text, ATOM, known(function(*values), *values)

    return build


def wider_numbers(numbers):
    signs = {
        "+": (operator.add, SUM),
        "-": (operator.sub, SUM),
        "*": (operator.mul, PRODUCT),
    }
    return st.one_of(
        *(st.builds(binary(s, *how), numbers, numbers) for s, how in signs.items()),
        numbers.map(lambda t: (f"{inside(t, ATOM)}^2", POWER, t[2] ** 2)),
        numbers.map(call("abs", np.abs)),
        st.builds(
            call("maximum", lambda *v: np.max(v, axis=0)), numbers, numbers, numbers
        ),
    )


def wider_truths(truths):
    return st.one_of(
        st.builds(binary("&", lambda a, b: (a != 0) & (b != 0), AND), truths, truths),
        st.builds(binary("|", lambda a, b: (a != 0) | (b != 0), OR), truths, truths),
        st.builds(
            lambda sign, t: (sign + inside(t, NOT), NOT, 1 - t[2]),
            st.sampled_from("~!"),
            truths,
        ),
    )


NUMBERS = st.recursive(st.sampled_from("abck").map(column), wider_numbers, max_leaves=4)
CONSTANTS = st.sampled_from([1, 2]).map(lambda n: (str(n), ATOM, 0 * FRAME["k"] + n))
SIGNS = {">": operator.gt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}
COMPARISONS = st.one_of(
    st.builds(binary(sign, function, COMPARE), NUMBERS, CONSTANTS)
    for sign, function in SIGNS.items()
)
FLAGS = st.sampled_from(["flag", "post"]).map(column)
TRUTHS = st.recursive(COMPARISONS | FLAGS, wider_truths, max_leaves=4)


def choice(flag, number):
    values = number[2].where(flag[2] == 1, 0.0)
    return f"where({flag[0]}, {number[0]}, 0)", ATOM, values


CHOICES = st.builds(choice, FLAGS, NUMBERS)


def fit(formula, frame=FRAME):
    return sp.PooledOLS(formula=formula, entity="firm", time="year", cov="iid").fit(
        frame
    )


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@settings(max_examples=120)
@given(NUMBERS | TRUTHS | CHOICES, st.sampled_from(["I({})", "I({}):g", "c + I({})"]))
def test_a_term_equals_its_column_and_changes_no_data(term, shape):
    text, _, values = term
    frame = FRAME.copy()
    found = fit("y ~ " + shape.format(text), frame)
    expected = fit("y ~ " + shape.format("made"), FRAME.assign(made=values))
    assert found.n_obs_ == expected.n_obs_
    assert_allclose(found.coef_, expected.coef_, 1e-7, 1e-10)
    assert_allclose(
        found.predict(frame), expected.predict(FRAME.assign(made=values)), 1e-7, 1e-9
    )
    pd.testing.assert_frame_equal(frame, FRAME)


@pytest.mark.parametrize(
    "term",
    [
        "abs(a, c)", "exp(a, out=c)", "np.add(a, b, c)", "np.clip(a, 0, 1, c)",
        "np.round(a, 1, c)", "np.nan_to_num(b, False)", "np.nan_to_num(b, copy=False)",
        "I(b.fillna(0, inplace=True))", "I(a.clip(0, 1, inplace=True))",
    ],
)  # fmt: skip
def test_what_would_write_to_a_column_is_refused(term):
    frame = FRAME.copy()
    with pytest.raises(ValueError, match="Cannot evaluate"):
        fit(f"y ~ {term}", frame)
    pd.testing.assert_frame_equal(frame, FRAME)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("y ~ log(k, 10)", "y ~ log10(k)"),
        ("y ~ a %in% g", "y ~ a:g"),
        ("y ~ (a + c)^2", "y ~ a * c"),
        ("y ~ I((flag & post) == 0)", "y ~ I(1 - flag * post)"),
        ("y ~ C(k > 1 & a > 0)", "y ~ I((k > 1) * (a > 0))"),
        ("y ~ where(b, 1, 0):a", "y ~ I(a + 0 * b)"),
        ("I(y > 0 & k == 1) ~ a", "I((y > 0) * (k == 1)) ~ a"),
    ],
)
def test_spellings_of_r(written, meant):
    assert_allclose(fit(written).coef_, fit(meant).coef_)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        *(
            (f"({inside})^2", r"write I\(")
            for inside in ("a", "a - c", "a / c", "a * c")
        ),
        ("a %in% (g + k)", "colons"),
        ("poly(a, 20000)", "limit is 3,000"),
        ("bs(a, df=20000)", "limit is 3,000"),
        ("lag(a, range(1, 10**12))", "limit is 3,000"),
        ("*".join(f"k{n}" for n in range(25)), "limit is 3,000"),
        ("(a + c + k)^60", "limit is 3,000"),
        ("I(" + " + ".join("a" * 1500) + ")", "as a column|Cannot evaluate"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(term, message):
    with pytest.raises(ValueError, match=message):
        fit(f"y ~ {term}")


def test_a_spline_continues_its_last_polynomial():
    model = fit("y ~ bs(a, df=4)")
    grid = FRAME["a"].max() + np.array([-0.3, -0.2, -0.1, 0.0, 0.5])
    predicted = model.predict(FRAME[:5].assign(a=grid))
    cubic = np.polyfit(grid[:4], predicted[:4], 3)
    assert predicted[4] == pytest.approx(np.polyval(cubic, grid[4]), rel=1e-6)


@pytest.mark.parametrize("convert", [lambda t: t.dt.to_period("Y"), lambda t: t])
def test_a_year_names_a_base_among_periods_and_dates(convert):
    dated = FRAME.assign(year=convert(pd.to_datetime(FRAME["year"].astype(str))))
    formula = "y ~ i(year, a, ref=2002)"
    assert_allclose(fit(formula, dated).coef_, fit(formula).coef_)
