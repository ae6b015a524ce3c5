"""The statistical steps that estimators are made of: a panel in, a value out."""
