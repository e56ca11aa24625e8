"""Cycles: a long memory of the values, the search for a period in it, and the shape that is then taken out."""
