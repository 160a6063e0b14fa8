"""HiGHS and Ipopt, each wrapped once."""
