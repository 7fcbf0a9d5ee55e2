"""The one place that joins the stages: `unmix`, `apply` and `Result`."""
