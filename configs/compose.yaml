# Realmgate on PostgreSQL, behind Caddy with a certificate for each realm.
# docs/operator/install.md says what to put in the file .env beside this one.
name: realmgate

services:
  realmgate:
    build:
      context: ..
      dockerfile: configs/Dockerfile
    restart: unless-stopped
    read_only: true
    tmpfs: ["/tmp:mode=1777"]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 40s
    environment:
      REALMGATE_ENV: production
      REALMGATE_BASE_DOMAIN: ${BASE_DOMAIN:?set it in .env}
      REALMGATE_MASTER_KEY: ${MASTER_KEY:?set it in .env}
      REALMGATE_DATABASE_URL: postgres://realmgate:${POSTGRES_PASSWORD:?set it in .env}@postgres/realmgate?sslmode=disable
      REALMGATE_SMTP_URL: ${SMTP_URL:-}
      REALMGATE_MAIL_FROM: ${MAIL_FROM:-}
      REALMGATE_OPS_LISTEN: ":9090"
      REALMGATE_TRUSTED_PROXIES: 172.29.83.10
      REALMGATE_LOG_FORMAT: json
    networks: [front, back]
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: realmgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=realmgate]
      interval: 2s
      retries: 30
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [back]

  caddy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    environment:
      BACKEND: realmgate:8080
      BACKEND_OPS: realmgate:9090
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro", "caddy:/data"]
    networks:
      front:
        ipv4_address: 172.29.83.10 # the one trusted proxy

networks:
  front:
    ipam:
      config: [{subnet: 172.29.83.0/24}]
  back:
    internal: true

volumes:
  postgres:
  caddy:
