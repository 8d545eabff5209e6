# docker compose up: the service on http://localhost:8000, and three virtual patients. See docs/docker.md.
name: choki-loop

x-choki: &choki
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-patient: &patient
  <<: *choki
  restart: unless-stopped
  environment:
    CHOKI_SERVICE: http://service:8000
    CHOKI_TOKEN: ${CHOKI_TOKEN:-}
    CHOKI_TOKEN_FILE: /data/admin-token
  volumes: ["data:/data:ro"]
  depends_on:
    service: {condition: service_healthy}

services:
  service:
    <<: *choki
    command: [choki, serve, --host, 0.0.0.0, --port, "8000"]
    restart: unless-stopped
    environment:  # a variable in .env reaches the service only if it is listed here
      CHOKI_TOKEN: ${CHOKI_TOKEN:-}
      CHOKI_DATABASE: ${CHOKI_DATABASE:-}
      CHOKI_WORKERS: ${CHOKI_WORKERS:-1}
      CHOKI_CLOCK: ${CHOKI_CLOCK:-wall}
      CHOKI_DEADLINE_S: ${CHOKI_DEADLINE_S:-}
      CHOKI_DATABASE_WAIT_S: ${CHOKI_DATABASE_WAIT_S:-}
      CHOKI_CACHED_PATIENTS: ${CHOKI_CACHED_PATIENTS:-}
      CHOKI_WARM_UP: ${CHOKI_WARM_UP:-}
      CHOKI_KEEP_DECISIONS_DAYS: ${CHOKI_KEEP_DECISIONS_DAYS:-}
      FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    ports: ["127.0.0.1:${CHOKI_PORT:-8000}:8000"]
    volumes: ["data:/data"]
    networks: [default, database]
    stop_grace_period: 15s
    depends_on:
      postgres: {condition: service_healthy, required: false}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import http.client as h; c = h.HTTPConnection("localhost:8000"); c.request("GET", "/health"); exit(c.getresponse().status != 200)
      interval: 10s
      timeout: 5s
      start_period: 3m

  adult:
    <<: *patient
    command: [choki, virtual-patient, --patient, "adult#001"]

  adolescent:
    <<: *patient
    command: [choki, virtual-patient, --patient, "adolescent#001", --scenario, missed]

  child:
    <<: *patient
    command: [choki, virtual-patient, --patient, "child#002", --scenario, circadian]

  postgres:
    profiles: [postgres]
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: choki
      POSTGRES_DB: choki
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      # Over TCP, since the image's first start answers on its socket file before it is ready.
      test: [CMD, pg_isready, --host, localhost, --username, choki]
      interval: 5s
      start_period: 1m

  scheduler:
    <<: *choki
    profiles: [trial]
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "localhost:0"]
    networks: [dask]
    healthcheck:
      test: [CMD, python, -c, 'import socket; socket.create_connection(("localhost", 8786), 3)']
      interval: 5s
      start_period: 1m

  worker:
    <<: *choki
    profiles: [trial]
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    deploy: {replicas: 2}
    networks: [dask]
    depends_on:
      scheduler: {condition: service_healthy}

  trial:
    <<: *choki
    profiles: [trial]
    command: [choki, trial, --scheduler, "tcp://scheduler:8786", --out, /data/report]
    environment:
      CHOKI_PATIENTS: ${CHOKI_PATIENTS:-all}
      CHOKI_SCENARIO: ${CHOKI_SCENARIO:-everyday}
      CHOKI_CONTROLLER: ${CHOKI_CONTROLLER:-adaptive constant}
      CHOKI_DAYS: ${CHOKI_DAYS:-3}
      CHOKI_LEARN_DAYS: ${CHOKI_LEARN_DAYS:-0}
    volumes: ["reports:/data"]
    networks: [dask]
    depends_on:
      scheduler: {condition: service_healthy}
      worker: {condition: service_started}

# Dask runs whatever code it is sent, and the database holds health records: neither is reachable from outside.
networks:
  database: {internal: true}
  dask: {internal: true}

volumes:
  data:
  postgres:
  reports:
