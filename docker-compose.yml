# One machine, every port on loopback. The default secrets are for trying it out; set your own in .env.
name: gasbill

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "localhost:19092"]
      interval: 15s
      timeout: 15s
      retries: 10
      start_period: 30s

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: gasbill
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-local-database}
    shm_size: 256mb
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "gasbill"]
      interval: 5s
      timeout: 5s
      retries: 20

  gasbill:
    build: .
    restart: unless-stopped
    depends_on:
      kafka: { condition: service_healthy }
      postgres: { condition: service_healthy }
    environment:
      GASBILL_KAFKA: kafka:19092
      GASBILL_DATABASE: postgresql://gasbill@postgres/gasbill
      # Apart from the URL, so that it may hold any character.
      PGPASSWORD: ${POSTGRES_PASSWORD:-local-database}
      # Inside its container it must listen on every interface, which needs tokens.
      GASBILL_HTTP: 0.0.0.0:8080
      GASBILL_READ_TOKEN: ${GASBILL_READ_TOKEN:-local-reader}
      GASBILL_OPERATOR_TOKEN: ${GASBILL_OPERATOR_TOKEN:-local-operator}
    ports: ["127.0.0.1:8080:8080"]
    stop_grace_period: 30s
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/readyz', timeout=4)"]
      interval: 10s
      timeout: 5s
      start_period: 40s

volumes:
  kafka:
  postgres:
