"""The models other than "dc" on coupled hours, which follow the DC schedule."""
