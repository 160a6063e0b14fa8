"""Networks of other programs. Whatever a case cannot hold is named in a warning."""
