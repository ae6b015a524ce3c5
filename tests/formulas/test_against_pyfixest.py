"""Formulas give pyfixest's slopes and errors on real panels with missing values."""

import re
from functools import partial

import numpy as np
import pytest
from helpers import shared
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.datasets import load_gapminder

WAGES = [
    "lwage ~ union",
    "lwage ~ union + married + educ",
    "lwage ~ union * married + C(occ_cat) + log(hours) | nr + year",
    "lwage ~ union + exper + I(exper**2) | nr",
    "lwage ~ union:married + hours | nr + year",
    "lwage ~ job + union | nr",
    "lwage ~ job * union | nr + year",
    "lwage ~ job:hours | nr",
    "lwage ~ C(job):C(married) + hours",
    "lwage ~ (union + married + rur)**2 | nr",
    "lwage ~ union / married | nr",
    "lwage ~ i(year, ref=1983) + union | nr",
    "lwage ~ i(year, educ, ref=1980) | nr + year",
    "lwage ~ i(job) + married | nr",
    "lwage ~ i(job, union) | nr",
    "lwage ~ union + married | nr + job^year",
    "lwage ~ union + married | nr + year + job",
    "lwage ~ C(job, contr.treatment(base='c')) + union | nr",
    "lwage ~ C(job, contr.sum) + union | nr",
    "log(hours) ~ np.sqrt(exper) + married | nr",
    "lwage ~ 0 + job + union",
    "lwage ~ married | nr + year | union ~ hours",
    "lwage ~ 1 | nr | union ~ hours + rur",
    "lwage ~ educ + married | union ~ job",
]
COUNTRIES = [
    "lifeExp ~ log(gdpPercap) | country + year",
    "lifeExp ~ log(gdpPercap) * continent",
    "lifeExp ~ log(gdpPercap):continent + log(pop) | country + year",
    "lifeExp ~ log(gdpPercap) + I(log(gdpPercap)**2) | country + continent^year",
    "log(lifeExp) ~ I(pop / 1e6) + C(year) | country",
    "lifeExp ~ i(continent, gdpPercap, ref='Asia') | country",
]


def with_holes(frame, ids):
    random = np.random.default_rng(0)
    frame = frame.sample(frac=0.9, random_state=0).reset_index(drop=True)
    for name in frame.columns.difference(ids):
        frame[name] = frame[name].mask(random.random(len(frame)) < 0.02)
    return frame.assign(w=random.uniform(0.5, 2, len(frame)))


def data_for(formula):
    if formula in COUNTRIES:
        return with_holes(load_gapminder().frame, ["country", "year"]), "country"
    frame = shared("reference/data/wagepan.csv")
    frame["job"] = np.array(list("abcd"))[frame["occ_cat"] % 4]
    return with_holes(frame, ["nr", "year"]), "nr"


def plain(name):
    return frozenset(re.sub(r"\.0\b| ", "", name).replace("::", "=").split(":"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("formula", WAGES + COUNTRIES)
def test_slopes_and_errors(formula):
    pyfixest = pytest.importorskip("pyfixest")
    frame, entity = data_for(formula)
    kind = sp.FixedEffects if "|" in formula else sp.PooledOLS
    if formula.count("~") == 2:
        kind = partial(sp.FixedEffectsIV, entity_effects=False)
    # pyfixest takes a missing part of an interaction for a level.
    parts = [name for pair in re.findall(r"(\w+)\^(\w+)", formula) for name in pair]
    cases = ("iid", "iid", None), ("robust", "hetero", "w")
    for cov, vcov, weights in (*cases, (Clustered(entity), {"CRV1": entity}, None)):
        model = kind(formula=formula, entity=entity, time="year", cov=cov)
        ours = model.fit(frame, sample_weight=weights).summary().to_frame()
        # Its count of effects that are nested in clusters varies from run to run.
        nested = isinstance(vcov, dict) and bool(model._effects.names)
        peer = pyfixest.feols(
            formula, frame.dropna(subset=parts), vcov, weights=weights,
            ssc=pyfixest.ssc(k_adj=not nested),
            demeaner=pyfixest.MapDemeaner(fixef_tol=1e-12),
        )  # fmt: skip
        n, factor = len(peer.resid()), 1.0
        if nested:
            used = frame[model.sample_mask_]
            others = formula.split("|")[1].replace(" ", "").split("+")[1:]
            levels = sum(used.groupby(e.split("^")).ngroups - 1 for e in others)
            factor = (n - 1) / (n - len(ours) - 1 - levels)
        theirs = peer.tidy().rename(index=plain)
        ours = ours.rename(index=plain)
        assert model.n_obs_ == n
        assert set(ours.index) == set(theirs.index)
        theirs = theirs.reindex(ours.index)
        assert_allclose(ours["coef"], theirs["Estimate"], 1e-6)
        assert_allclose(ours["std_error"], theirs["Std. Error"] * factor**0.5, 1e-6)
        if "union ~" not in formula and weights is None and "0 +" not in formula:
            assert_allclose(model.r2_adjusted_, peer._adj_r2, 1e-6)
