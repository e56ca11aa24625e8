"""Segmentation of a whole series, after Cleynen and Lebarbier."""

from detectors.offline.segmentation.api import segment
from detectors.offline.segmentation.penalty import penalty_shape
from detectors.offline.segmentation.result import Change, Family, Partition, Segment, Segmentation

__all__ = ["Change", "Family", "Partition", "Segment", "Segmentation", "penalty_shape", "segment"]
