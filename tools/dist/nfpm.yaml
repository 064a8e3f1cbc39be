# The Debian package. debian.go sets the variables, and runs nfpm in a folder that holds the src paths.
name: mqlab
version: ${DEB_VERSION}
version_schema: none
arch: ${DEB_ARCH}
maintainer: the mqlab authors
section: net
priority: optional
suggests: [docker.io | docker-ce, mosquitto, nats-server, rabbitmq-server]
description: |
  measure MQTT and AMQP brokers, and say how sure the answer is
  mqlab starts a message broker, loads it, samples its CPU, memory and network,
  repeats, and reports each figure with its confidence interval. It compares
  brokers and builds, and has a broker of its own.
# Every mode is given, so that the package does not depend on the umask or the system that builds it.
contents:
  - {src: mqlab, dst: /usr/bin/mqlab, file_info: {mode: 0755}}
  - {src: completions/mqlab.bash, dst: /usr/share/bash-completion/completions/mqlab, file_info: {mode: 0644}}
  - {src: completions/mqlab.zsh, dst: /usr/share/zsh/vendor-completions/_mqlab, file_info: {mode: 0644}}
  - {src: completions/mqlab.fish, dst: /usr/share/fish/vendor_completions.d/mqlab.fish, file_info: {mode: 0644}}
  - {src: copyright, dst: /usr/share/doc/mqlab/copyright, file_info: {mode: 0644}}
  - {src: manual, dst: /usr/share/doc/mqlab, file_info: {mode: 0644}}
