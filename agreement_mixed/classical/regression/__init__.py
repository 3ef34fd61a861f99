"""Agreement on binary readings as a function of covariates."""
