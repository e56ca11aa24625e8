# torch comes from Debian, whose build is for the CPU alone. PyPI's would add gigabytes of CUDA.
FROM debian:trixie-slim AS base
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 python3-torch tini \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/driftwire/bin:$PATH

FROM base AS build
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv
COPY . /source
RUN python3 -m venv --system-site-packages /opt/driftwire && pip install --no-cache-dir /source
RUN NUMBA_CACHE_DIR=/opt/driftwire/kernels python -m service.precompile \
    && chmod -R a+rX /opt/driftwire/kernels

FROM base
RUN useradd --uid 10001 --home-dir /tmp driftwire && install -d -o driftwire -m 700 /data
COPY --from=build /opt/driftwire /opt/driftwire
ENV DRIFTWIRE_HOST=0.0.0.0 DRIFTWIRE_DATA_DIR=/data NUMBA_CACHE_DIR=/tmp/kernels HOME=/tmp
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=5m CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('DRIFTWIRE_PORT', 8000))); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
# numba reads compiled kernels only from a folder that it can write to, and only /tmp need be one.
ENTRYPOINT ["tini", "--", "sh", "-c", "cp -ru /opt/driftwire/kernels /tmp/; exec driftwire \"$@\"", "driftwire"]
CMD ["serve"]
