"""A likelihood that sums over each entity's group, and over a grid of its scale.

`summed` joins four parts: a density of the rows on that grid (`noise`), the prior
probabilities of the groups (`membership_gate`), a prior on the paths (`path_prior`),
and the rows themselves (`sample`).
"""
