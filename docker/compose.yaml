# GASJAX_TOKEN=... docker compose -f docker/compose.yaml up --scale worker=2
# Add --profile gpu for a worker on the first GPU, and a service there on port 8001.
x-image: &image
  image: gasjax
  pull_policy: never
  restart: unless-stopped

x-first-gpu: &first-gpu
  resources:
    reservations:
      devices: [{ driver: nvidia, device_ids: ["0"], capabilities: [gpu] }]

services:
  service:
    <<: *image
    # The one service that builds this tag. Several would race to write it.
    build: { context: .., dockerfile: docker/Dockerfile }
    environment:
      GASJAX_TOKEN: ${GASJAX_TOKEN:?set a bearer token}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["data:/data"]

  scheduler:
    <<: *image
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    # Whoever reaches a Dask scheduler can run code on its workers.
    ports: ["127.0.0.1:8786:8786"]
    healthcheck:
      test: python -c "import socket; socket.create_connection(('127.0.0.1', 8786), 5)"

  worker: &worker
    <<: *image
    # Dask's own limit would be one core's share of the memory.
    command: dask worker tcp://scheduler:8786 --nworkers 1 --nthreads 1 --no-dashboard --memory-limit 1.0
    depends_on: [scheduler]
    volumes: ["programs:/data/cache"]
    healthcheck: { disable: true }

  gpu-worker:
    <<: *worker
    profiles: [gpu]
    image: gasjax:cuda
    # Work that asks for a GPU goes only to workers with this resource.
    command: dask worker tcp://scheduler:8786 --nworkers 1 --nthreads 1 --no-dashboard --memory-limit 1.0 --resources GPU=1
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args: { EXTRAS: "service,cluster,cuda" }
    deploy: *first-gpu

  gpu-service:
    <<: *image
    profiles: [gpu]
    image: gasjax:cuda
    environment:
      GASJAX_TOKEN: ${GASJAX_TOKEN:?set a bearer token}
    ports: ["127.0.0.1:8001:8000"]
    volumes: ["gpu-data:/data"]
    deploy: *first-gpu

volumes:
  data:
  gpu-data:
  programs:
