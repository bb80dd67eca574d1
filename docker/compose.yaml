# A Ray head, two workers and TensorBoard on one machine. See docs/cluster.md.
name: distcfr

x-ray-node: &ray-node
  image: distcfr:cpu
  init: true
  # Ray's object store lives in /dev/shm, of which Docker gives only 64 MB.
  shm_size: 2gb
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?Set it to a secret, such as the output of openssl rand -hex 32}

services:
  head:
    <<: *ray-node
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: cpu
    command: >-
      ray start --head --port=6379 --num-cpus=0 --object-store-memory=1000000000
      --dashboard-host=0.0.0.0 --block
    healthcheck:
      test: [CMD, ray, health-check, --address, "127.0.0.1:6379"]
      interval: 5s
      retries: 20
    ports:
      - 127.0.0.1:8265:8265
    volumes:
      - runs:/runs

  worker:
    <<: *ray-node
    pull_policy: never
    command: ray start --address=head:6379 --num-cpus=2 --object-store-memory=1000000000 --block
    depends_on:
      head:
        condition: service_healthy
    deploy:
      replicas: 2

  # It has no login, so every user of this machine can read its curves. It starts only when named.
  tensorboard:
    profiles: [tensorboard]
    image: distcfr:cpu
    pull_policy: never
    init: true
    command: tensorboard --logdir /runs --host 0.0.0.0 --port 6006
    depends_on:
      - head
    ports:
      - 127.0.0.1:6006:6006
    volumes:
      - runs:/runs:ro

volumes:
  runs:
