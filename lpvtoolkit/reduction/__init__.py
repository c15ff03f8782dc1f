"""Model reduction. Import the names from ``lpvtoolkit``."""
