"""Cases, hourly tables, and the checks on both."""
