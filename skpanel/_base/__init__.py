"""What the estimators and transformers share."""
