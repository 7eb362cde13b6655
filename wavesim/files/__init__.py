"""Reading and writing files. Nothing here knows any optics: it deals in text, arrays and plain data."""
