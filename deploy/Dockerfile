# From the repository's root: docker build -f deploy/Dockerfile -t countersign .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# The roots that https upstreams and rediss:// are checked against.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/countersign /usr/bin/countersign
# For the queue and captures. A new named volume that is mounted here takes this owner. It is no
# VOLUME, since an anonymous one would strand its events when the container is replaced.
RUN install -d -m 700 -o 65532 -g 65532 /var/lib/countersign
# Numeric, so that Kubernetes can enforce runAsNonRoot.
USER 65532:65532
WORKDIR /etc/countersign
# For a gateway that is set up by variables alone. A config file has its own `listen`.
ENV COUNTERSIGN_LISTEN=0.0.0.0:8080
EXPOSE 8080 9090
ENTRYPOINT ["/usr/bin/countersign"]
CMD ["run", "-c", "/etc/countersign/gateway.toml"]
