# A Dask cluster that works in a folder of yours. docs/docker.md explains it and its variables.
#   docker compose up --detach --build --scale worker=4
#   docker compose run --rm sweep rcd run workflows/quickstart.toml
x-rcd: &rcd
  image: ${RCD_IMAGE:-rcd_dist} # The scheduler builds it for all.
  init: true
  volumes:
    - ${RCD_FOLDER:-.}:/srv/rcd
  # The entry point needs these to become the owner of that folder, and nothing needs more.
  cap_drop: [ALL]
  cap_add: [DAC_OVERRIDE, KILL, SETGID, SETUID]
  security_opt: ["no-new-privileges:true"]
  environment:
    RCD_SCHEDULER: tcp://scheduler:8786
    DASK_DISTRIBUTED__DASHBOARD__LINK: http://127.0.0.1:${RCD_DASHBOARD_PORT:-8787}/status
    DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False" # It would disturb timed runs.

x-probing: &probing
  interval: 5s
  timeout: 5s
  retries: 6
  start_period: 30s

services:
  scheduler:
    <<: *rcd
    build:
      context: .
      args:
        BASE: ${RCD_BASE:-python:3.11-slim}
        PACKAGES: ${RCD_PACKAGES:-}
    command: dask scheduler --port 8786 --dashboard-address :8787
    restart: unless-stopped
    ports:
      # Only the dashboard: whoever reaches port 8786 can run code on the cluster.
      - "127.0.0.1:${RCD_DASHBOARD_PORT:-8787}:8787"
    healthcheck:
      <<: *probing
      test: [CMD, python, -I, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *rcd
    # A limit of 1.0 is all of the container's memory. rcd_dist shares a machine's memory among its workers.
    command: >
      dask worker tcp://scheduler:8786 --nthreads ${RCD_WORKER_THREADS:-1} --memory-limit 1.0
      --dashboard-address 127.0.0.1:8790
    mem_limit: ${RCD_WORKER_MEMORY:-0}
    restart: unless-stopped
    depends_on:
      scheduler:
        condition: service_healthy
    healthcheck:
      <<: *probing
      test: [CMD, python, -I, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8790/health')"]

  sweep:
    <<: *rcd
    profiles: [sweep]
    command: rcd run workflows/${WORKFLOW:-quickstart.toml}
    # Not on the workers: `docker compose run` would scale them back to one. The sweep waits for them itself.
    depends_on:
      scheduler:
        condition: service_healthy

  watch:
    <<: *rcd
    profiles: [watch]
    command: [rcd, watch, "${OUT:-results/quickstart}", --host, 0.0.0.0, --port, "8790"]
    ports:
      - "127.0.0.1:${RCD_WATCH_PORT:-8790}:8790"
