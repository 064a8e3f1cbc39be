package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"mqlab/broker"
)

func brokerCommand() *cobra.Command {
	config := broker.Config{Limits: broker.DefaultLimits()}
	var certs tlsFiles
	cmd := &cobra.Command{
		Use:   "broker",
		Short: "Serve the bundled broker",
		Long: `Serve the bundled broker until interrupted. Without --data-dir, all state ends
with the process.

An address is HOST:PORT; an empty one turns that listener off. A size is bytes,
or has a unit: 64KiB, 4MiB, 1GiB.`,
		Example: "  mqlab broker\n  mqlab broker --data-dir data --overload isolate\n  mqlab broker --mqtt 0.0.0.0:1883 --password-file passwords \\\n    --metrics 127.0.0.1:9090",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			// An unset shell variable must not start a broker that is open to all.
			for _, name := range []string{"tls-cert", "tls-key", "tls-client-ca", "password-file", "acl-file"} {
				if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
					return fmt.Errorf("--%s is empty; name a file, or leave the flag out", name)
				}
			}
			if cmd.Flag("data-dir").Changed && config.DataDir == "" {
				return errors.New("--data-dir is empty; name a folder, or leave the flag out")
			}
			if config.Overload == "" {
				return errors.New("--overload is empty; it must be wait or isolate")
			}
			if config.TLS, err = certs.load(config.MQTTS != "" || config.WebSocketTLS != "" || config.AMQPS != ""); err != nil {
				return err
			}
			config.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			b, err := broker.New(config)
			if err != nil {
				return brokerStartError(err)
			}
			if err := b.Serve(cmd.Context()); err != nil {
				return shutdownError{err}
			}
			return nil
		},
	}
	f, limits := cmd.Flags(), &config.Limits
	f.SortFlags = false
	config.MQTT = "127.0.0.1:1883"
	f.Var((*addressFlag)(&config.MQTT), "mqtt", "serve MQTT here")
	f.Var((*addressFlag)(&config.MQTTS), "mqtts", "serve MQTT over TLS here")
	f.Var((*addressFlag)(&config.WebSocket), "ws", "serve MQTT over WebSocket here")
	f.Var((*addressFlag)(&config.WebSocketTLS), "wss", "serve MQTT over WebSocket over TLS here")
	f.Var((*addressFlag)(&config.AMQP), "amqp", "serve AMQP 0-9-1 here")
	f.Var((*addressFlag)(&config.AMQPS), "amqps", "serve AMQP 0-9-1 over TLS here")
	f.Var((*addressFlag)(&config.Metrics), "metrics", "serve Prometheus /metrics and /healthz here")
	f.StringVar(&certs.cert, "tls-cert", "", "PEM `file` with the server's certificate chain")
	f.StringVar(&certs.key, "tls-key", "", "PEM `file` with the server's private key")
	f.StringVar(&certs.clientCA, "tls-client-ca", "", "require client certificates signed by an authority in this PEM `file`")
	f.StringVar(&config.PasswordFile, "password-file", "", "require a login from this `file`, as mosquitto_passwd writes it")
	f.StringVar(&config.ACLFile, "acl-file", "", "allow only the topics in this `file`, in Mosquitto's format")
	f.StringVar(&config.DataDir, "data-dir", "", "keep what is persistent in this `folder`, and sync it before acknowledging it")
	f.StringVar((*string)(&config.Overload), "overload", string(broker.OverloadWait), "`policy` for a full subscriber or queue: wait holds back or refuses its publishers, isolate drops its messages")
	f.Var((*sizeLimit)(&limits.MaxPacketBytes), "max-packet-bytes", "largest MQTT packet or AMQP message body, capped at 256MiB")
	f.Var((*countLimit)(&limits.MaxConnections), "max-connections", "most connections (default: what the file limit allows)")
	f.Var((*timeLimit)(&limits.ConnectTimeout), "connect-timeout", "time that a new connection has to log in")
	f.Var((*timeLimit)(&limits.MaxKeepAlive), "max-keepalive", "longest keep-alive of an MQTT 5 client, capped at 65535s (default: any)")
	f.Var((*countLimit)(&limits.MaxSubscriptions), "max-subscriptions", "most subscriptions of one session, or consumers of one AMQP connection")
	f.Var((*countLimit)(&limits.MaxTopicLevels), "max-topic-levels", "most levels of a topic or filter")
	f.Var((*sizeLimit)(&limits.MaxRetainedBytes), "max-retained-bytes", "size limit of all retained messages")
	f.Var((*countLimit)(&limits.MaxOfflineSessions), "max-offline-sessions", "offline sessions at which new persistent ones are refused")
	f.Var((*sizeLimit)(&limits.MaxOfflineBytes), "max-offline-bytes", "size limit of the queue of one offline session")
	f.Var((*sizeLimit)(&limits.MaxQueuedBytes), "max-queued-bytes", "size limit of all queues")
	f.Var((*sizeLimit)(&limits.MaxTopologyBytes), "max-topology-bytes", "size limit of AMQP queues, exchanges and bindings, without their messages")
	f.Var((*sizeLimit)(&limits.MaxPendingBytes), "max-pending-bytes", "backlog of one client at which its publishers must wait")
	f.Var((*timeLimit)(&limits.SlowReaderTimeout), "slow-reader-timeout", "time that a client may take nothing from a full backlog")
	return cmd
}

// brokerStartError gives exitFailed to a port that cannot be bound, and a data folder that is in use. Any other error, such as a wrong file, is bad input.
func brokerStartError(err error) error {
	var system *os.SyscallError
	if errors.As(err, &system) {
		return exitError{exitFailed, err}
	}
	return err
}

type tlsFiles struct{ cert, key, clientCA string }

func (f tlsFiles) load(wanted bool) (*tls.Config, error) {
	switch {
	case !wanted && f == tlsFiles{}:
		return nil, nil
	case !wanted:
		return nil, errors.New("the --tls flags apply only to a TLS listener; give --mqtts, --wss or --amqps an address")
	case f.cert == "" || f.key == "":
		return nil, errors.New("a TLS listener needs --tls-cert and --tls-key")
	}
	cert, err := tls.LoadX509KeyPair(f.cert, f.key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{cert}}
	if f.clientCA != "" {
		authorities, err := os.ReadFile(f.clientCA)
		if err != nil {
			return nil, fmt.Errorf("--tls-client-ca: %w", err)
		}
		config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
		if !config.ClientCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("--tls-client-ca: %s holds no PEM certificate", f.clientCA)
		}
	}
	return config, nil
}
