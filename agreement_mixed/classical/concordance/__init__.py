"""Lin's concordance correlation coefficient."""
