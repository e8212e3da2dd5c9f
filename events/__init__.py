"""What happened: the envelope, the event schemas, the bundled tariffs and the store."""
