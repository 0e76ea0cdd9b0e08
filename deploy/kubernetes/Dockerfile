# From the repository's root: docker build -f deploy/kubernetes/Dockerfile -t hsspipe:0.2.2 .
FROM python:3.12-slim

COPY pyproject.toml setup.py README.md LICENSE /source/
COPY hsspipe /source/hsspipe
RUN pip install --no-cache-dir /source && rm -r /source && useradd --uid 10001 --create-home hsspipe

USER 10001
# Compiled code is specific to the processor, so each pod compiles for itself as it starts.
ENV NUMBA_CACHE_DIR=/tmp/numba
WORKDIR /data
CMD ["hsspipe", "--help"]
