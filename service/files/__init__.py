"""The one reader of data files, for uploads and the command line. Start at `reader.read_series`."""
