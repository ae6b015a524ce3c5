"""
From a DataFrame to the paper's table
=====================================

The frame is wide, and holds text. A formula picks the columns, and one table sets four
models side by side. ``to_latex``, ``to_markdown`` and ``to_excel`` export it.
"""

from skpanel import FixedEffects, GroupFixedEffects, PooledOLS
from skpanel.datasets import load_gapminder
from skpanel.inference import entity_bootstrap
from skpanel.plotting import CoefficientDisplay
from skpanel.reporting import compare

df, ids = load_gapminder().frame, {"entity": "country", "time": "year"}
base = "lifeExp ~ log(gdpPercap) + log(pop)"
grouped = GroupFixedEffects(4, formula=base, errors="auto", random_state=0, **ids)
models = {
    "Pooled": PooledOLS(formula=f"{base} + continent", **ids).fit(df),
    "Two-way": FixedEffects(formula=f"{base} | country + year").fit(df),
    "Grouped": grouped.fit(df),
    "Bootstrap": entity_bootstrap(grouped, df, n_boot=99, random_state=0),
}
labels = {"lifeExp": "Life expectancy", "log(gdpPercap)": "Log income"}
CoefficientDisplay.from_estimator(models, regressors=["log(gdpPercap)"])
table = compare(models, labels=labels, caption="Income and health", label="tab:health")
print(table)
