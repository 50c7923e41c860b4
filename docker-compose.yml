# Postgres, two instances and nginx. docs/guides/deployment.md says how to start it.
name: fieldgate

x-instance: &instance
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  environment:
    DATABASE_URL: postgres://fieldgate:${POSTGRES_PASSWORD:?see docs/guides/deployment.md}@postgres:5432/fieldgate
    FIELDGATE_MASTER_KEY: ${FIELDGATE_MASTER_KEY:?see docs/guides/deployment.md}
    FIELDGATE_ADMIN_SECRET: ${FIELDGATE_ADMIN_SECRET:?see docs/guides/deployment.md}
    FIELDGATE_ISSUER: ${FIELDGATE_ISSUER:-http://localhost:8400/}
    FIELDGATE_PROXY: &proxy-address 172.28.84.10
  volumes:
    - ./deploy/fieldgate.yaml:/srv/fieldgate/fieldgate.yaml:ro
  depends_on:
    postgres: { condition: service_healthy }

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: fieldgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/guides/deployment.md}
    volumes:
      - postgres:/var/lib/postgresql
    healthcheck:
      # Over TCP, since the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=fieldgate]
      interval: 2s
      retries: 30
    networks:
      default: { ipv4_address: 172.28.84.20 }

  # nginx looks these names up only when it starts, so their addresses are fixed.
  fieldgate-1:
    <<: *instance
    networks:
      default: { ipv4_address: 172.28.84.11 }

  fieldgate-2:
    <<: *instance
    networks:
      default: { ipv4_address: 172.28.84.12 }

  proxy:
    image: nginx:stable
    restart: unless-stopped
    ports:
      - 127.0.0.1:8400:8400
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/conf.d/default.conf:ro
    depends_on:
      fieldgate-1: { condition: service_healthy }
      fieldgate-2: { condition: service_healthy }
    networks:
      default: { ipv4_address: *proxy-address }

networks:
  default:
    ipam:
      config:
        - subnet: 172.28.84.0/24

volumes:
  postgres:
