"""What the recipes, the benchmarks and the training of the shipped models share."""
