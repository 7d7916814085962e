"""The elastic net, for any likelihood that sees the covariates through one score a row."""
