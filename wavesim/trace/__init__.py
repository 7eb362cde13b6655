"""Place the parts, and follow chief rays through them in whatever order they are met."""
