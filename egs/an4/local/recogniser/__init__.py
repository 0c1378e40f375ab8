"""A small GMM-HMM recogniser, so that the recipe runs where Kaldi is not installed."""
