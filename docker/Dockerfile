# Both images, built from the clone:
#   docker build -f docker/Dockerfile -t gasjax .
#   docker build -f docker/Dockerfile -t gasjax:cuda --build-arg EXTRAS=service,cluster,cuda .
# JAX's CUDA wheels bring their own libraries, so the host needs only NVIDIA's driver and toolkit.
# CUDA 13 needs driver 580 or later. For an older one, take the extra cuda12.
FROM python:3.11-slim

ARG EXTRAS=service,cluster
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY gasjax gasjax
RUN python -m pip install --no-cache-dir -c constraints.txt ".[$EXTRAS]"

RUN useradd --create-home --uid 1000 gasjax && install -d -o gasjax /data /data/cache
USER gasjax
WORKDIR /data
ENV GASJAX_HOST=0.0.0.0 GASJAX_PORT=8000 GASJAX_CACHE=/data/cache JAX_COMPILATION_CACHE_DIR=/data/cache XLA_PYTHON_CLIENT_PREALLOCATE=false
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD python -c "import os, urllib.request as r; r.urlopen('http://127.0.0.1:' + os.environ['GASJAX_PORT'] + '/health', timeout=5)"
CMD ["gasjax", "serve"]
