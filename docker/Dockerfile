# From the project's root:
#   docker build -f docker/Dockerfile --target cpu  -t distcfr:cpu .
#   docker build -f docker/Dockerfile --target cuda -t distcfr:cuda .
# Both start from one base, because all nodes of a Ray cluster need the very same Python.
FROM python:3.11.7-slim-bookworm AS base

# KubeRay's health probes call wget. Under `ray up` the head sets up its workers with ssh and
# rsync, and `ray exec --tmux` needs tmux. Docker would create a missing ~/.ray as root's.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends openssh-client rsync tmux wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 distcfr \
    && install -d -o distcfr -g distcfr /runs /home/distcfr/.ray
# `ray up` mounts its files under the image's HOME, or else under /root.
ENV HOME=/home/distcfr
ENV RAY_USAGE_STATS_ENABLED=0
# `ray job stop` allows this long for the last checkpoint and policy. Ray's default is 3 s.
ENV RAY_JOB_STOP_WAIT_TIME_S=600
WORKDIR /opt/distcfr
COPY constraints.txt .

FROM base AS cpu
RUN pip install --no-cache-dir -c constraints.txt --index-url https://download.pytorch.org/whl/cpu --no-deps torch
COPY . .
# Such as gcsfs, for run folders on Google Cloud Storage.
ARG EXTRA_PACKAGES=""
# hadolint ignore=SC2086
RUN pip install --no-cache-dir -c constraints.txt ".[aws]" $EXTRA_PACKAGES
USER 1000
CMD ["distcfr", "--help"]

# PyTorch's usual Linux wheel brings the CUDA libraries. The host provides the driver.
FROM base AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
RUN pip install --no-cache-dir -c constraints.txt torch
COPY . .
ARG EXTRA_PACKAGES=""
# hadolint ignore=SC2086
RUN pip install --no-cache-dir -c constraints.txt ".[aws]" $EXTRA_PACKAGES
USER 1000
CMD ["distcfr", "--help"]
