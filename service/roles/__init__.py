"""The long-running parts of `gasbill serve`."""
