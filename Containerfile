# Builds Angelfish from this source tree, for x86-64-v3. See docs/deployment.md.
ARG SDK_IMAGE=mcr.microsoft.com/dotnet/sdk:10.0
ARG BASE_IMAGE=docker.io/library/debian:12

# Only the SDK's own files are taken, so that the build links Debian's libraries, as the tested one does.
FROM ${SDK_IMAGE} AS sdk

FROM ${BASE_IMAGE} AS build
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates libicu72
COPY --from=sdk /usr/share/dotnet /usr/share/dotnet
ENV PATH=$PATH:/usr/share/dotnet
WORKDIR /source
COPY . .
ARG COMMIT=unknown
RUN SourceRevisionId="$COMMIT" ./build.sh package \
    && mkdir /package \
    && tar -xzf artifacts/packages/angelfish-*.tar.gz -C /package --strip-components 1

FROM ${BASE_IMAGE}
RUN apt-get update && apt-get install -y --no-install-recommends libgnutls30 libssl3 && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 angelfish \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/angelfish --shell /usr/sbin/nologin angelfish \
    && install -d -m 0700 -o angelfish -g angelfish /var/lib/angelfish
COPY --from=build /package /usr/local
USER 10001:10001
WORKDIR /var/lib/angelfish
EXPOSE 7000/udp 7001 7002
ENTRYPOINT ["angelfish"]
CMD ["run", "--dir", "/var/lib/angelfish/node"]
