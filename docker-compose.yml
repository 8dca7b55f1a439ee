# One machine:  docker compose up --build
# A cluster:    LMM_DASK_SCHEDULER=tcp://scheduler:8786 docker compose --profile cluster up --build --scale worker=4
x-image: &image
  build:
    context: .
    target: cpu
  restart: unless-stopped # the supervisor: a worker exits when it loses its scheduler

# Whoever reaches a scheduler or a worker can run code on it, so they have no ports and no way out.
x-dask: &dask
  <<: *image
  profiles: [cluster]
  networks: [cluster]
  healthcheck:
    disable: true

services:
  pricer:
    <<: *image
    ports:
      - "127.0.0.1:8000:8000"
    networks: [default, cluster]
    environment:
      - LMM_API_KEYS
      - LMM_CACHE_ENTRIES
      - LMM_DASK_SCHEDULER
      - LMM_DRAIN_SECONDS
      - LMM_JOB_EXPIRY_SECONDS
      - LMM_JOB_TIMEOUT_SECONDS
      - LMM_LOG_LEVEL
      - LMM_MAX_BODY_BYTES
      - LMM_MAX_DEALS
      - LMM_MAX_FACTORS
      - LMM_MAX_FORWARDS
      - LMM_MAX_MEMORY_BYTES
      - LMM_MAX_NESTING
      - LMM_MAX_OPERATIONS
      - LMM_MAX_PATHS
      - LMM_MAX_PERIODS
      - LMM_MAX_QUOTES
      - LMM_MAX_RESULT_BYTES
      - LMM_MAX_SENSITIVITIES
      - LMM_MAX_STEPS
      - LMM_MAX_WORK
      - LMM_MODEL_EXPIRY_SECONDS
      - LMM_NAMED_KEYS
      - LMM_QUEUE
      - LMM_THREADS
      - LMM_TIMEOUT_SECONDS
      - LMM_TRANSFER_IDLE_SECONDS
      - LMM_WORKERS
    volumes:
      - models:/models
    stop_grace_period: 11m # longer than LMM_TIMEOUT_SECONDS, so that accepted work finishes

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, auto, --no-dashboard, --preload, service.cluster_task]
    depends_on: [scheduler]

networks:
  cluster:
    internal: true

volumes:
  models:
