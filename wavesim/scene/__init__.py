"""Scene files: finding, reading, changing and writing them."""
