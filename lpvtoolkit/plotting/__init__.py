"""Drawing, from arrays. Private."""
