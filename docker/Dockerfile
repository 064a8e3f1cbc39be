# The image holds the mqlab program and an empty /tmp, in which it may write. Its context is a folder with a static Linux build:
#
#   CGO_ENABLED=0 GOOS=linux go build -trimpath -o bin/mqlab ./cmd/mqlab
#   docker build -f docker/Dockerfile -t mqlab bin
#
# "mqlab run" makes the same image from its own program and the lines after the last COPY. Podman then takes one port for each EXPOSE.
FROM scratch AS folders
WORKDIR /tmp

FROM scratch
COPY --from=folders --chown=65534:65534 / /
COPY mqlab /mqlab
LABEL mqlab.image=bundled
USER 65534:65534
EXPOSE 1883
EXPOSE 5672
ENTRYPOINT ["/mqlab"]
CMD ["broker", "--mqtt", "0.0.0.0:1883"]
