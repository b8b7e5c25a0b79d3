# Build from the repository's root: docker build -f deploy/container/Dockerfile -t ringcache .
# Never run on a container engine; docs/deploying.md says what was checked instead.
FROM debian:12-slim AS build
WORKDIR /source
COPY deploy/install-packages deploy/packages.txt deploy/
RUN deploy/install-packages build package
COPY . .
RUN cmake -S . -B /build -DCMAKE_BUILD_TYPE=Release \
    && cmake --build /build --parallel "$(nproc)" \
    && cpack --config /build/CPackConfig.cmake -B /package

FROM debian:12-slim
COPY --from=build /package/*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends /tmp/*.deb \
    && rm -rf /tmp/*.deb /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin ringcache
USER 10001:10001
# So the node needs RINGCACHE_PASSWORD and RINGCACHE_CLUSTER_KEY, or --insecure.
ENV RINGCACHE_BIND=0.0.0.0
EXPOSE 7400 7500 7500/udp 7600 7700
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s \
    CMD ["bash", "-c", "exec 3<>/dev/tcp/127.0.0.1/${RINGCACHE_HTTP_PORT:-7700} && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && grep -q '^HTTP/1.. 200' <&3"]
ENTRYPOINT ["ringcached"]
