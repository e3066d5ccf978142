FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked && install -s target/release/postyard /postyard

FROM debian:bookworm-slim
# Bridges and commands that use TLS trust the system's certificates.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
RUN groupadd --gid 10001 postyard \
    && useradd --uid 10001 --gid postyard --home-dir /var/lib/postyard --shell /usr/sbin/nologin postyard \
    && install -d -o postyard -g postyard -m 0700 /var/lib/postyard
COPY --from=build /postyard /usr/local/bin/postyard
COPY packaging/container/entrypoint /usr/local/bin/postyard-entrypoint
COPY packaging/container/postyard.yaml /etc/postyard/postyard.yaml

# A number lets Kubernetes see that the user is not root.
USER 10001:10001
WORKDIR /var/lib/postyard
VOLUME /var/lib/postyard
EXPOSE 1883 5672 15672 20000
ENTRYPOINT ["postyard-entrypoint"]
CMD ["serve", "--config", "/etc/postyard/postyard.yaml"]
