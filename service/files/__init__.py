"""Events from files: JSON Lines, a JSON array, and CSV or XLSX tables."""
