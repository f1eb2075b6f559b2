FROM python:3.12.11-slim-bookworm

COPY pyproject.toml constraints.txt README.md /build/
COPY stream_fts /build/stream_fts
RUN pip install --no-cache-dir --constraint /build/constraints.txt /build \
    && rm -r /build \
    && useradd --uid 10001 --create-home forecaster

USER 10001
WORKDIR /home/forecaster
ENV NUMBA_CACHE_DIR=/home/forecaster/kernels
# For the processor that builds the image. docs/operations.md says how to build for any.
ARG MODEL=fts
RUN stream-fts compile --model $MODEL

EXPOSE 8000
HEALTHCHECK --interval=10s --start-period=30s CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=3)"]
ENTRYPOINT ["stream-fts"]
CMD ["demo", "--host", "0.0.0.0"]
