# Kafka and a Flink cluster for one machine, with the site folders of $SITES at /sites:
#   export SITES=$PWD/sites
#   docker compose -f deploy/compose.yaml up --build --detach
#   docker compose -f deploy/compose.yaml run --rm rfinfer submit /sites/dc-1
# The gateway and the page for one of those sites. The gateway connects to the readers in its readers.toml. If all
# of them POST, take that file out of its command.
#   export SITE=dc-1 RFINFER_TOKEN=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml --profile site up --detach
name: rfinfer

x-flink: &flink
  image: rfinfer:0.1.0
  environment:
    RFINFER_KAFKA: kafka:19092
    RFINFER_FLINK: jobmanager:8081
    RFINFER_REPLICATION_FACTOR: 1
    RFINFER_TOKEN: ${RFINFER_TOKEN:-}
    FLINK_PROPERTIES: |
      jobmanager.rpc.address: jobmanager
      pekko.ask.timeout: 120s
      taskmanager.numberOfTaskSlots: 4
      taskmanager.memory.process.size: 12g
      taskmanager.memory.task.off-heap.size: 1024m
      taskmanager.memory.network.min: 256m
      taskmanager.memory.network.max: 256m
      taskmanager.memory.managed.size: 5248m
      taskmanager.memory.jvm-metaspace.size: 512m
      taskmanager.memory.jvm-overhead.max: 512m
      execution.checkpointing.dir: file:///state/checkpoints
      execution.checkpointing.savepoint-dir: file:///state/savepoints
  volumes:
    - state:/state
    - ${SITES:-./sites}:/sites:ro

services:
  kafka:
    image: apache/kafka:4.2.1
    restart: unless-stopped
    ports:
      - 127.0.0.1:9092:9092
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_NUM_PARTITIONS: 2
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes:
      - topics:/var/lib/kafka/data

  jobmanager:
    <<: *flink
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: jobmanager
    restart: unless-stopped
    ports:
      - 127.0.0.1:8081:8081

  taskmanager:
    <<: *flink
    command: taskmanager
    restart: unless-stopped
    depends_on: [jobmanager, kafka]

  # For readers on other machines, publish its port on an address that they can reach.
  gateway:
    <<: *flink
    profiles: [site]
    entrypoint: [rfinfer]
    command: gateway /sites/${SITE:-}/readers.toml --site /sites/${SITE:-} --spool /state/spool/${SITE:-} --host 0.0.0.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:8084:8084
    depends_on: [kafka]

  serve:
    <<: *flink
    profiles: [site]
    entrypoint: [rfinfer]
    command: serve /sites/${SITE:-} --database /state/serve --host 0.0.0.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:8085:8085
    depends_on: [kafka]

  rfinfer:
    <<: *flink
    profiles: [command-line]
    entrypoint: [rfinfer]
    depends_on: [taskmanager]

volumes:
  state:
  topics:
