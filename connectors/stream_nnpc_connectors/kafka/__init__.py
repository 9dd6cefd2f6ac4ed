"""Kafka: clients, topics, consuming in step, transactions and compacted state."""
