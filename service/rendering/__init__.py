"""A bill or a correction as a statement in PDF, or as a KSeF invoice. It needs no server."""
