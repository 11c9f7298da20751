# Needs three secrets in .env. docs/operations.md shows how to make them.
name: pathwise

x-pathwise: &pathwise
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Any other PATHWISE_* setting goes in this file.
  env_file:
    - path: settings.env
      required: false

x-urls: &urls
  PATHWISE_DATABASE_URL: postgresql://pathwise:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/pathwise
  PATHWISE_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: pathwise
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      POSTGRES_DB: pathwise
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, pathwise]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, -e, -p, "6379", ping]
      interval: 5s
      retries: 12

  migrate:
    <<: *pathwise
    command: [pathwise, migrate]
    environment: *urls
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *pathwise
    command: [pathwise, api, --host, 0.0.0.0, --port, "8000", --processes, "${API_PROCESSES:-2}"]
    restart: unless-stopped
    environment:
      <<: *urls
      PATHWISE_API_KEY: ${PATHWISE_API_KEY:?set it in .env}
    ports:
      # Loopback by default: keys and patient values should leave this machine only through TLS.
      - ${API_ADDRESS:-127.0.0.1:8000}:8000
    volumes:
      - api:/var/lib/pathwise # audit events that have not reached the database yet
    depends_on: *after-migration
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health', trust_env=False).raise_for_status()"]
      interval: 15s
      start_period: 30s

  worker:
    <<: *pathwise
    command: [pathwise, worker]
    restart: unless-stopped
    environment: *urls
    volumes:
      - worker:/var/lib/pathwise # compiled kernels
    depends_on: *after-migration
    healthcheck:
      test: [CMD, pathwise, worker, --check]
      interval: 30s
      start_period: 5m

volumes:
  postgres:
  redis:
  api:
  worker:
