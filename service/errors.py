"""Failures that are the user's to fix, shown as one plain message."""


class Refused(Exception):
    """The request cannot be carried out as given."""


class NotFound(Refused):
    pass


class Unreachable(Exception):
    """PostgreSQL or Kafka does not answer."""
