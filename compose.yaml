# Four validators on one machine, to try Angelfish. One volume holds all of their keys. See docs/deployment.md.
x-container: &container
  image: localhost/angelfish
  volumes: ["committee:/var/lib/angelfish"]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]
  # A core dump would hold the keys.
  ulimits: {core: 0}

x-validator: &validator
  <<: *container
  depends_on:
    init: {condition: service_completed_successfully}
  restart: unless-stopped
  # Longer than drain_timeout.
  stop_grace_period: 15s
  environment:
    ANGELFISH_CLIENT_LISTEN: 0.0.0.0:7001
    ANGELFISH_HTTP_LISTEN: 0.0.0.0:7002
    ANGELFISH_RETENTION: 1GiB
  healthcheck:
    test: [CMD, angelfish, status, --to, "127.0.0.1:7002"]
    interval: 10s

services:
  init:
    <<: *container
    build: {context: ., dockerfile: Containerfile}
    entrypoint: [sh, -c]
    command: ["test -e committee.json || angelfish init --dir . --nodes 4 --hosts node-0,node-1,node-2,node-3"]

  # These ports have no TLS, so they are published on loopback only.
  node-0:
    <<: *validator
    command: [run, --dir, node-0, --peer-listen, "0.0.0.0:7000"]
    ports: ["127.0.0.1:7001:7001", "127.0.0.1:7002:7002"]

  node-1:
    <<: *validator
    command: [run, --dir, node-1, --peer-listen, "0.0.0.0:7003"]
    ports: ["127.0.0.1:7004:7001", "127.0.0.1:7005:7002"]

  node-2:
    <<: *validator
    command: [run, --dir, node-2, --peer-listen, "0.0.0.0:7006"]
    ports: ["127.0.0.1:7007:7001", "127.0.0.1:7008:7002"]

  node-3:
    <<: *validator
    command: [run, --dir, node-3, --peer-listen, "0.0.0.0:7009"]
    ports: ["127.0.0.1:7010:7001", "127.0.0.1:7011:7002"]

volumes:
  committee:
