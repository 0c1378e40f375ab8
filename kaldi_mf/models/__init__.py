"""Speech priors, the mask network, their training, the model file and the shipped models."""
