# Kafka, the forecaster, a feed, Prometheus and Grafana on one machine. See docs/operations.md.
name: stream-fts

x-stream-fts: &stream-fts
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    STREAM_FTS_KAFKA: kafka:19092
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.0
    ports:
      - 127.0.0.1:9092:9092
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:19092"]
      interval: 10s
      timeout: 10s
      retries: 12
    restart: unless-stopped

  forecaster: &forecaster
    <<: *stream-fts
    command: serve --marks --ahead 5,30 --host 0.0.0.0 --port 8000 ${HOURS:+--hours ${HOURS}}
    ports:
      - 127.0.0.1:8000:8000
    stop_grace_period: 15s
    restart: unless-stopped

  standby:
    <<: *forecaster
    profiles: [standby]
    ports:
      - 127.0.0.1:8001:8000
    networks:
      default:
        # Prometheus finds the instances by this name.
        aliases: [forecaster]

  feed:
    <<: *stream-fts
    command: publish --marks --resume --simulate --speed ${FEED_SPEED:-10} ${FEED_FILE:+"/data/${FEED_FILE}"}
    volumes:
      - ${FEED_DIR:-./deploy}:/data:ro
    healthcheck:
      disable: true
    restart: on-failure:5

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/stream-fts.json
    volumes:
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    restart: unless-stopped

volumes:
  kafka:
  prometheus:
