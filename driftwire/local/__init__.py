"""Detection and segmentation in the caller's own process, as the service would do them."""
