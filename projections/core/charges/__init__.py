"""One module for each family of charges."""
