services:
  pricer:
    build:
      context: .
      target: cpu
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      - LMM_THREADS
    volumes:
      - models:/models
    restart: unless-stopped

volumes:
  models:
