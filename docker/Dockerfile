# docker build -f docker/Dockerfile -t thermalblock-rb .
# BASE is Debian 13, or any image with apt and Python 3.12 or newer.
ARG BASE=debian:13.1-slim
# The DOLFINx wheel is for x86-64 only. Other processors run this image under emulation.
FROM --platform=linux/amd64 ${BASE}

# DOLFINx compiles forms at run time, so the compiler and Python's headers stay in the image.
# The second line is what Gmsh loads, although it opens no window.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libgl1 libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/*

COPY constraints.txt pyproject.toml setup.py README.md LICENSE /tmp/source/
COPY thermalblock_rb /tmp/source/thermalblock_rb
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir -c /tmp/source/constraints.txt "/tmp/source[cad,fem]" \
    && rm -rf /tmp/source \
    && useradd --create-home --uid 1000 rb \
    && install -d -m 1777 /results

# Under `--user` there may be no home. Caches then go to a folder in /tmp that is private to the user.
ENV PATH=/opt/venv/bin:$PATH
USER rb
WORKDIR /results
CMD ["thermalblock-rb", "paper", "--out", "/results"]
