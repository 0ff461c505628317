name: branchline

services:
  branchline:
    build: .
    environment:
      <<: &settings
        BRANCHLINE_STORE: postgresql://branchline@postgres/branchline
        PGPASSWORD: &password ${POSTGRES_PASSWORD:-branchline}
        # Those without a value are passed on if they are set.
        BRANCHLINE_ENCRYPTION_KEY:
        BRANCHLINE_ALLOW_HOSTS:
        BRANCHLINE_MCP_COMMANDS:
        BRANCHLINE_KNOWLEDGE:
        BRANCHLINE_OUTBOUND_PROXY:
        BRANCHLINE_TRACES:
        OTEL_EXPORTER_OTLP_ENDPOINT:
        OTEL_EXPORTER_OTLP_HEADERS:
        OTEL_EXPORTER_OTLP_PROTOCOL:
        OTEL_RESOURCE_ATTRIBUTES:
        OTEL_SDK_DISABLED:
        OTEL_SERVICE_NAME:
        OTEL_TRACES_EXPORTER:
      BRANCHLINE_CORS_ORIGINS:
      BRANCHLINE_KEEP_ALIVE_SECONDS:
      BRANCHLINE_ROOT_PATH:
      BRANCHLINE_JWKS_URL:
      BRANCHLINE_JWT_AUDIENCE:
      BRANCHLINE_JWT_ISSUER:
      BRANCHLINE_JWT_SCOPE_CLAIM:
      BRANCHLINE_JWT_SCOPE_PREFIX:
      BRANCHLINE_JWT_SECRET:
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - data:/data
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    stop_grace_period: 30s

  # Add more with `docker compose up --scale worker=3`.
  worker:
    build: .
    command: [worker]
    environment:
      <<: *settings
      BRANCHLINE_APP: ${BRANCHLINE_APP:-branchline.cli.demo.handlers:app}
    volumes:
      - data:/data
    healthcheck:
      # It serves no HTTP. Its heartbeat shows in the server's metrics.
      disable: true
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    stop_grace_period: 30s

  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: branchline
      POSTGRES_PASSWORD: *password
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the image's set-up runs a temporary server on the Unix socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=branchline]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  data:
  postgres:
