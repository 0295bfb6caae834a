# From the repository's root: docker build -f configs/Dockerfile -t realmgate .
FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=dev
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -tags=nomsgpack -ldflags "-s -w -X main.version=$VERSION" -o /out/realmgate ./cmd/realmgate \
 && mkdir /out/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/realmgate /usr/local/bin/
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/data /tmp
USER 65532:65532
ENV REALMGATE_LISTEN=:8080 REALMGATE_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["realmgate"]
CMD ["serve"]
