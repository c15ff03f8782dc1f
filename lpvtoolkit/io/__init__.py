"""Files. Import the names from ``lpvtoolkit``."""
