"""What every stage of a run is handed: its settings, its log and its cache."""
