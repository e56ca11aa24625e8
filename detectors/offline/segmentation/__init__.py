"""Segmentation of a whole series, after Cleynen and Lebarbier."""
