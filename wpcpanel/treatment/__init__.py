"""Treatment effects by imputation."""
