"""The sample: its data, strata, PSUs and replicate weights, and the variance of a total."""
