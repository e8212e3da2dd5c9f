"""`make chaos`: a seeded fault run on Apache Kafka and PostgreSQL. docs/reliability.md has the method."""
