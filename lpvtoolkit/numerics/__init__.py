"""Functions on stacked arrays. Private."""
