FROM debian:12-slim

COPY . /opt/parsolve
RUN PIP_NO_CACHE_DIR=1 /opt/parsolve/scripts/setup && apt-get clean && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/parsolve/.venv/bin:$PATH

# Cases are read from here, and results written here: mount a folder of your own.
WORKDIR /data
ENTRYPOINT ["/opt/parsolve/scripts/run"]
