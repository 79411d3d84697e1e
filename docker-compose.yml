# Redis with persistence, and two instances of the service: a leader and a standby. Prices come from Yahoo.
x-halts: &halts
  build: .
  command: ["halts", "serve", "--feed", "yahoo", "--host", "0.0.0.0", "--port", "8330"]
  environment:
    HALTS_REDIS: redis://redis:6379 # Set here, not as a flag, so that `halts status` in the container uses it too.
    HALTS_TOKEN: ${HALTS_TOKEN:-} # Without a token, the dashboard is read-only.
    HALTS_WEBHOOK: ${HALTS_WEBHOOK:-} # The URL that alerts are posted to. Leave it empty to post none.
  depends_on:
    redis: { condition: service_healthy }
  healthcheck:
    test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8330/readyz', timeout=2)"]
    interval: 5s
    timeout: 3s
    start_period: 10s
  init: true
  restart: unless-stopped

services:
  redis:
    image: redis:7
    command: ["redis-server", "--port", "6379", "--dir", "/data", "--appendonly", "yes", "--maxmemory-policy", "noeviction"]
    ports: ["127.0.0.1:6379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "-e", "-p", "6379", "dbsize"]
      interval: 2s
      timeout: 2s
    restart: unless-stopped
  halts-a:
    <<: *halts
    ports: ["127.0.0.1:8330:8330"]
    volumes: ["halts-a:/data"]
  halts-b:
    <<: *halts
    ports: ["127.0.0.1:8331:8330"]
    volumes: ["halts-b:/data"]

volumes:
  redis:
  halts-a:
  halts-b:
