# docker compose up --detach --build --scale worker=4
# docker compose run --rm sweep
x-rcd: &rcd
  build: .
  user: "1000:1000"
  init: true
  working_dir: /srv/rcd
  volumes:
    - results:/srv/rcd/results

x-probing: &probing
  interval: 5s
  timeout: 5s
  retries: 6
  start_period: 30s

services:
  scheduler:
    <<: *rcd
    command: dask scheduler --port 8786 --dashboard-address :8787
    restart: unless-stopped
    ports:
      # Only the dashboard: whoever reaches port 8786 can run code on the cluster.
      - "127.0.0.1:8787:8787"
    healthcheck:
      <<: *probing
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *rcd
    # A limit of 1.0 is all of the container's memory. rcd_dist shares a machine's memory among its workers.
    command: dask worker tcp://scheduler:8786 --nthreads 1 --memory-limit 1.0 --dashboard-address 127.0.0.1:8790
    restart: unless-stopped
    depends_on:
      scheduler:
        condition: service_healthy
    healthcheck:
      <<: *probing
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8790/health')"]

  sweep:
    <<: *rcd
    profiles: [sweep]
    command: rcd run workflows/${WORKFLOW:-quickstart.toml} --scheduler tcp://scheduler:8786
    volumes:
      - results:/srv/rcd/results
      - ./workflows:/srv/rcd/workflows:ro
    # Not on the workers: `docker compose run` would scale them back to one. The sweep waits for them itself.
    depends_on:
      scheduler:
        condition: service_healthy

volumes:
  results:
