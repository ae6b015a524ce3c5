"""
From a DataFrame to the paper's table
=====================================

The frame of simulated firms is wide, and holds text. A formula picks the columns, and
one table sets four models side by side. The true slope of q is 1.5. ``to_latex``,
``to_markdown`` and ``to_excel`` export the table.
"""

from skpanel import FixedEffects, GroupFixedEffects, PooledOLS
from skpanel.datasets import make_firm_panel
from skpanel.inference import entity_bootstrap
from skpanel.plotting import CoefficientDisplay
from skpanel.reporting import compare

df, ids = make_firm_panel(random_state=0).frame, {"entity": "firm", "time": "year"}
base = "investment ~ q + cash_flow"
grouped = GroupFixedEffects(3, formula=base, errors="auto", random_state=0, **ids)
models = {
    "Pooled": PooledOLS(formula=f"{base} + industry", **ids).fit(df),
    "Two-way": FixedEffects(formula=f"{base} | firm + year").fit(df),
    "Grouped": grouped.fit(df),
    "Bootstrap": entity_bootstrap(grouped, df, n_boot=49, random_state=0),
}
labels = {"investment": "Investment", "q": "Tobin's q", "cash_flow": "Cash flow"}
CoefficientDisplay.from_estimator(models, regressors=["q"])
table = compare(models, labels=labels, caption="Investment and q", label="tab:q")
print(table)
