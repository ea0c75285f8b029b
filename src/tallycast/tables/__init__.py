"""Any table, in or out: sources, formats, encodings, dates and numbers. It knows nothing of series."""
