"""What aiokafka's consumer cannot tell: a topic's id, our rights, and what is in a batch that it cannot decode."""
