"""The simulated firms are what their description says."""

import pytest

import skpanel as sp
from skpanel.datasets import make_firm_panel


def test_known_groups_recover_the_slopes_and_two_way_effects_do_not():
    data = make_firm_panel(3000, random_state=1)
    frame = data.frame.join(data.groups, on="firm")
    right, wrong = (
        sp.FixedEffects(formula=f"investment ~ q + cash_flow | firm + {e}").fit(frame)
        for e in ("group^year", "year")
    )
    assert (abs(right.coef_ - data.coef) < 4 * right.std_errors_).all()
    assert wrong.coef_[0] > data.coef["q"] + 4 * wrong.std_errors_[0]


def test_firms_enter_and_leave():
    frame = make_firm_panel(random_state=1).frame
    firms = frame.groupby("firm")
    assert (
        firms["year"].min().nunique() > 5
        and firms["reform"].is_monotonic_increasing.all()
    )
    assert (firms["delisted"].sum() == firms["delisted"].last()).all()
    assert frame["cash_flow"].isna().mean() == pytest.approx(0.03, abs=0.01)
    assert (frame["fiscal_end"].dt.year == frame["year"]).all()
