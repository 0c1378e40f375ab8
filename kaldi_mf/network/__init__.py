"""The networks that estimate how far the speech lies below each cell."""
