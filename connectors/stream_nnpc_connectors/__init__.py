"""Sensor data in and out: message formats, recordings on disk and Kafka. Internal to stream-nnpc."""
