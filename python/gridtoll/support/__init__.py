"""Arrays, threads, workers and provenance: what every layer uses, with no grid in it."""
