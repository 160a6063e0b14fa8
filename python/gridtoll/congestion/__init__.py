"""Shadow prices recovered from nodal prices."""
