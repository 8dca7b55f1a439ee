FROM python:3.12.8-slim-bookworm AS build
# Debian keeps only a package's newest version, so a pin would break; the compiler stays in this stage.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends g++ && rm -rf /var/lib/apt/lists/*
WORKDIR /source
COPY requirements requirements
RUN python -m venv /opt/lmm \
    && /opt/lmm/bin/pip install --no-cache-dir -r requirements/cluster.txt -r requirements/parquet.txt
COPY . .
# The package installs without its native kernel, but the image must not.
RUN /opt/lmm/bin/pip install --no-cache-dir --no-deps . \
    && /opt/lmm/bin/python -I -c "import engine; engine.Runtime().backend('native')"

FROM build AS build-gpu
RUN /opt/lmm/bin/pip install --no-cache-dir -r requirements/cuda.txt

FROM python:3.12.8-slim-bookworm AS service
RUN useradd --create-home --uid 10001 lmm && install -d -o lmm -g lmm /models
ENV PATH=/opt/lmm/bin:$PATH LMM_MODEL_DIR=/models
USER 10001
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["uvicorn", "service.app:app", "--host", "0.0.0.0", "--port", "8000"]

FROM service AS gpu
ENV CUPY_CACHE_DIR=/tmp/cupy NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-gpu /opt/lmm /opt/lmm

FROM service AS cpu
COPY --from=build /opt/lmm /opt/lmm
