# Build from the repository's root: docker build -f deploy/container/Dockerfile -t ringcache .
# docs/deploying.md says what has been run.
ARG BASE=debian:12-slim

FROM $BASE AS build
WORKDIR /source
COPY deploy/install-packages deploy/packages.txt deploy/
RUN deploy/install-packages build package
COPY . .
RUN cmake -S . -B /build -DCMAKE_BUILD_TYPE=Release \
    && cmake --build /build --parallel "$(nproc)" \
    && cpack --config /build/CPackConfig.cmake -B /package

FROM $BASE
COPY --from=build /package/*.deb /tmp/
# The package depends on whichever libraries its programs were linked with. openssl is for the
# health check. A new volume at /var/lib/ringcache takes that directory's owner and mode.
RUN apt-get update \
    && apt-get install -y --no-install-recommends /tmp/*.deb openssl \
    && rm -rf /tmp/*.deb /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin ringcache \
    && install -d -m 700 -o ringcache -g ringcache /var/lib/ringcache
COPY deploy/container/health-check /usr/local/bin/
USER 10001:10001
# So the node needs RINGCACHE_PASSWORD and RINGCACHE_CLUSTER_KEY, or --insecure.
ENV RINGCACHE_BIND=0.0.0.0
EXPOSE 7400 7500 7500/udp 7600 7700
# The start period allows for loading saved keys. It ends with the first success.
HEALTHCHECK --interval=5s --timeout=3s --start-period=10m CMD ["health-check"]
ENTRYPOINT ["ringcached"]
