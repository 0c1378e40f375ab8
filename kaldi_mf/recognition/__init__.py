"""Recognition with missing data: a GMM-HMM's likelihoods, with no reconstruction."""
