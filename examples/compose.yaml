# WEAKIV_API_KEYS=... docker compose -f examples/compose.yaml up --build
services:
  weakiv:
    build: ..
    image: weakiv
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      WEAKIV_WORKERS: "2"
      WEAKIV_API_KEYS: ${WEAKIV_API_KEYS:-}
    read_only: true
    volumes:
      - uploads:/tmp
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    cpus: 2
    mem_limit: 8g
    stop_grace_period: 11m # longer than WEAKIV_MAX_SECONDS
    restart: unless-stopped

volumes:
  uploads:
