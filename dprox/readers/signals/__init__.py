"""From a file's columns and arrays to records: channels that share a time base."""
