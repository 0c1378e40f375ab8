"""The Gaussian models of clean speech, the Bayesian mask classifier, and their fitting."""
