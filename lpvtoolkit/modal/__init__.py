"""The modal form and its clusters. Import the names from ``lpvtoolkit``."""
