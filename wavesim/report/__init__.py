"""Pictures of a bench and its results, and the offline report that holds them."""
