"""The least cost of dispatch and of reinforcing the branches, for long-run charges."""
