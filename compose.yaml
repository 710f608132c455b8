# Run: docker compose up --build --scale compute=4

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    redis:
      condition: service_healthy
  extra_hosts:
    - host.docker.internal:host-gateway
  environment:
    PSO_REDIS_URL: redis://redis:6379
    # Anonymous access is safe only while the port is published on loopback.
    # Set PSO_API_KEYS before you publish it on any other address.
    PSO_ALLOW_ANONYMOUS: "true"
    PSO_ALLOWED_HOSTS: ${PSO_ALLOWED_HOSTS:-localhost,127.0.0.1,api}
    PSO_API_KEYS: ${PSO_API_KEYS:-}
    PSO_CALLBACK_ALLOW: ${PSO_CALLBACK_ALLOW:-public,host.docker.internal}

services:
  api:
    <<: *service
    ports:
      - 127.0.0.1:8000:8000

  compute:
    <<: *service
    command: [worker, --queue, compute]
    scale: 2

  callback:
    <<: *service
    command: [worker, --queue, callback]

  redis:
    image: redis:8-alpine
    command: >-
      redis-server --appendonly yes --appendfsync always
      --maxmemory 2gb --maxmemory-policy noeviction
    restart: unless-stopped
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      start_period: 5m

volumes:
  jobs:
