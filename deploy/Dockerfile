# The static binary, and the certificates by which it verifies servers.
# From the root of the repository:
#   docker build -f deploy/Dockerfile -t samepage .
#   docker run -v canary:/data -p 127.0.0.1:8081:8081 samepage probe tls://chat.example.org --follow --listen 0.0.0.0:8081
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -ldflags=-s -o /out/samepage ./cmd/samepage
RUN mkdir /out/data /out/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/samepage /samepage
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
USER 65532:65532
ENV SAMEPAGE_HOME=/data
WORKDIR /data
VOLUME /data
ENTRYPOINT ["/samepage"]
