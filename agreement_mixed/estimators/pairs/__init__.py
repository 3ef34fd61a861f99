"""The gaussian shorthand: the usual mixed model, with each pair of observers left free.

The usual model gives all pairs one interaction variance and one covariance, which real observers
seldom have. So an MSD that enough subjects supply is taken from their readings, and the model adds
what they cannot say alone: the covariates' effects, and the MSDs that few or none of them supply.
"""
