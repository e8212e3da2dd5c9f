"""What the events mean: the pure core, and the read models."""

from projections import aliases

aliases.install()
