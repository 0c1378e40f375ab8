"""Recognition with missing data, and a small recogniser for the recipes."""
