"""A group's state in Kafka: checkpoints, the state topic and the owners topic."""
