"""Treatment effects by imputation: predict each treated cell from the untreated cells alone.

Each method in `imputers` fits a `PolicyStudy` and gives its `Replicates`, from which `means` makes
the intervals. All but synthetic difference-in-differences find β, α and a T x T precision Q, and
complete an entity's deviations z_i = y_i − α − X_iβ by the values that minimise z_i'Q z_i.
"""
