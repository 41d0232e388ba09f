# Two nodes behind Caddy, on one Postgres and one bucket. Put DOMAIN, POSTGRES_PASSWORD (letters and digits) and
# the SEPAL_S3_ settings in .env, then: docker compose up --detach
services:
  proxy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    environment:
      DOMAIN: ${DOMAIN:?}
    volumes:
      - ./deploy/Caddyfile:/etc/caddy/Caddyfile:ro
      - certificates:/data

  sepal:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    deploy:
      replicas: 2
    env_file: .env
    environment:
      SEPAL_PUBLIC_URL: https://${DOMAIN:?}
      SEPAL_TRUSTED_PROXIES: private
      SEPAL_S3_BUCKET: ${SEPAL_S3_BUCKET:?}
      DATABASE_URL: postgres://sepal:${POSTGRES_PASSWORD:?}@postgres/sepal
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: sepal
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes:
      - catalogue:/var/lib/postgresql
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username sepal
      interval: 2s
      retries: 30

volumes:
  catalogue:
  certificates:
