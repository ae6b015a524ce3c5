"""
An event study when trends are not parallel
===========================================

In this simulated panel a reform raises hiring by 2, and reaches declining firms more
often. Compared with all untreated firms, the treated ones were already falling behind,
and the effect seems to fade. Compared within hidden groups, it is flat at its true
size.
"""

from skpanel import DifferenceInDifferences, GroupFixedEffects
from skpanel.datasets import make_firm_panel
from skpanel.plotting import EventStudyDisplay

df = make_firm_panel(random_state=0).frame
options = {"formula": "hiring ~ 1", "entity": "firm", "time": "year", "window": (-4, 6)}
groups = GroupFixedEffects(3, errors="auto")
models = {
    "Callaway and Sant'Anna": DifferenceInDifferences(
        "reform", base_period="universal", **options
    ),
    "Imputed within groups": DifferenceInDifferences(
        "reform", "imputation", model=groups, n_boot=49, random_state=0, **options
    ),
}
for name, model in models.items():
    print(f"{name}: {model.fit(df).effect_:.2f} ({model.effect_std_error_:.2f})")
display = EventStudyDisplay.from_estimator(models)
display.ax_.axhline(2, color="grey", linestyle=":")
