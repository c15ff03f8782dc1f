"""Controllers and estimators. Import the names from ``lpvtoolkit``."""
