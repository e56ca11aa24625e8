"""One file or folder for each online method."""
