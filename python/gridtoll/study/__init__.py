"""The whole chain, from dispatch on, by blocks of hours."""
