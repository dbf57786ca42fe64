"""Tables as instruments, loggers and spreadsheets write them.

The first lines settle the encoding, the separator and the layout; pandas then parses the rows.
"""
