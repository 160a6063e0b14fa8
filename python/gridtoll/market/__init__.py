"""Dispatch and nodal prices."""
