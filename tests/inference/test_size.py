"""Tests and intervals keep their size on unbalanced panels."""

import pytest
from inference.nulls import NULLS, rejections


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.parametrize("name", NULLS)
def test_a_true_null_is_seldom_rejected(name):
    # Three standard errors around 5%.
    assert 0 < rejections(name, 120) <= 0.11
