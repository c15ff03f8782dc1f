"""Array helpers, threads and progress. Private."""
