# One image for the JobManager, the TaskManagers and the command line. From the repository's root:
#   docker build -f deploy/Dockerfile -t rfinfer:0.1.0 .
FROM flink:2.2.1-java17 AS flink

# Flink's image has no Python, and its distribution's may be one that PyFlink does not support.
FROM python:3.11-slim-bookworm

# Flink's entry point needs gosu, envsubst and libjemalloc.so, a name that only the -dev package has.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openjdk-17-jre-headless gosu gettext-base libjemalloc-dev \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 9999 --user-group --home-dir /opt/flink flink

COPY --from=flink --chown=flink:flink /opt/flink /opt/flink
COPY --from=flink /docker-entrypoint.sh /docker-entrypoint.sh

ENV FLINK_HOME=/opt/flink \
    PATH=/opt/flink/bin:$PATH \
    RFINFER_JARS=/opt/rfinfer/jars \
    NUMBA_CACHE_DIR=/opt/rfinfer/kernels

COPY . /tmp/source
RUN pip install --no-cache-dir /tmp/source \
    && rm -rf /tmp/source \
    && cp $(rfinfer jars --oauth) /opt/flink/lib/ \
    && python -c "from rfinfer.inference.tracker import compile_kernels; compile_kernels()" \
    && mkdir -p /state /opt/rfinfer/kernels \
    && chown -R flink:flink /state /opt/rfinfer

USER flink
WORKDIR /opt/flink
ENTRYPOINT ["/docker-entrypoint.sh"]
CMD ["help"]
