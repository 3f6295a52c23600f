"""traild's engines in ns-3, on the scenarios of their papers."""
