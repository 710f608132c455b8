# Run: docker compose up --build --scale compute=4

x-service: &service
  image: pso-service
  pull_policy: never # the api service builds it
  init: true
  restart: unless-stopped
  depends_on:
    redis:
      condition: service_healthy
  extra_hosts:
    - host.docker.internal:host-gateway
  environment:
    PSO_REDIS_URL: redis://redis:6379
    PSO_API_KEYS: ${PSO_API_KEYS:-}
    PSO_ALLOW_ANONYMOUS: ${PSO_ALLOW_ANONYMOUS:-}
    PSO_ALLOWED_HOSTS: ${PSO_ALLOWED_HOSTS:-localhost,127.0.0.1,api}
    # With API keys, only public addresses may be called, so the host's name is made invalid then.
    PSO_CALLBACK_ALLOW: ${PSO_CALLBACK_ALLOW:-public,host.docker.internal${PSO_API_KEYS:+.invalid}}
    PSO_RETENTION_DAYS: ${PSO_RETENTION_DAYS:-}

services:
  api:
    <<: *service
    build: .
    pull_policy: build
    command: [api, --host, 0.0.0.0, --published-on-loopback]
    # Docker before 28 lets the local network reach this port. Set PSO_API_KEYS there, and also
    # before you publish the port on any other address.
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
