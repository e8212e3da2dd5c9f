"""Released names that the core no longer uses. Their old import paths lead here through `aliases`."""
