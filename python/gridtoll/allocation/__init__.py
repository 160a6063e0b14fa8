"""Who pays for the grid and for its losses."""
