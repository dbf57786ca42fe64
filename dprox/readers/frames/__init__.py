"""From image files, videos and arrays to frames that are read one at a time."""
