"""File formats as such: FITS headers, tables, text encodings and units."""
