# The bundled broker alone, at mqtt://127.0.0.1:1883:
#
#   CGO_ENABLED=0 GOOS=linux go build -trimpath -o bin/mqlab ./cmd/mqlab
#   docker compose -f docker/compose.yaml up --build
services:
  broker:
    build:
      context: ../bin
      dockerfile: ../docker/Dockerfile
    # It admits anyone, so it is published on loopback only.
    ports: ["127.0.0.1:1883:1883"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      nofile: 16384
