"""Where ticks come from, other than Kafka: files, live feeds and the simulator."""
