"""The steps of the mixture over the paths of y and X."""
