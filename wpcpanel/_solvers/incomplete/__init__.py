"""Least squares with missing cells or observation weights: variable projection.

`layout` turns the panel into independent units, with their weights in `metric`, or in `holes` if
few cells are missing. `varpro` is the objective, `system` its Newton system, and `starts` the
search. Which descent a panel takes:

- Under a diagonal weight, or a small dense one without a weight over time: `problem`, whose
  descents are the damped Newton steps of `marquardt`. From 200 units, or 100 entries in [Γ, F],
  the cheaper steps of `quasi_newton` come first.
- Under any other dense weight (`_solvers.problem` draws the line): `dense`. It searches as above
  under the weight's diagonal, and carries the best minima to the whole weight, `observed_weight`,
  by the trust-region steps of `conjugate`. If there are factors and no observation weights, and
  the units are the entities, `completion` comes first, and may be all that a rough fit needs.
"""
