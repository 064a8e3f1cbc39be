//go:build peers && linux

package crashtest

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"mqlab/internal/wire/mqtt"
)

const (
	smallVolumeBytes = 256 << 20
	// probeName is a topic, a session and a queue outside the account. Nothing reads them, so the broker must store their messages.
	probeName = "probe"
)

func startDiskLoad(t *testing.T) *load {
	t.Helper()
	needVolume(t)
	l := startLoad(newBroker(t, realProgram(t), smallVolumeBytes))
	l.once(amqpAddress, func(conn net.Conn) error { return declareQueue(conn, probeName, probeName) })
	l.once(mqttAddress, func(conn net.Conn) error {
		c, _, err := connectMQTT(conn, mqtt.V311, probeName)
		if err == nil {
			c.subscribe(1, probeName)
			_, err = c.expect(mqtt.SUBACK)
		}
		return err
	})
	l.setOffline(true)
	return l
}

// probe has a new client of each protocol publish a message that must be stored, and checks the broker's answers.
func (l *load) probe(wantAccepted bool) {
	t := l.broker.t
	t.Helper()
	var got []string
	for _, version := range []mqtt.Version{mqtt.V311, mqtt.V5} {
		l.once(mqttAddress, func(conn net.Conn) error {
			c, _, err := connectMQTT(conn, version, "")
			if err != nil {
				return err
			}
			c.write((&mqtt.Publish{Topic: []byte(probeName), ID: 1, QoS: 1}).Append(nil, version))
			ack, err := c.readAck(mqtt.PUBACK)
			if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
				got = append(got, "closed")
				return nil
			}
			got = append(got, ack.Reason.String())
			return err
		})
	}
	l.once(amqpAddress, func(conn net.Conn) error {
		channel, confirms, err := openConfirming(conn)
		if err == nil {
			err = publishPersistent(channel, probeName, nil)
		}
		if err != nil {
			return err
		}
		switch confirm, open := <-confirms; {
		case !open:
			got = append(got, "closed")
		case confirm.Ack:
			got = append(got, "ack")
		default:
			got = append(got, "nack")
		}
		return nil
	})
	want := []string{"closed", mqtt.QuotaExceeded.String(), "nack"}
	if wantAccepted {
		want = []string{mqtt.Success.String(), mqtt.Success.String(), "ack"}
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("MQTT 3.1.1, MQTT 5 and AMQP are answered with %q, want %q", got, want)
	}
}

// retain publishes a retained message on a topic outside the account, and checks the answer.
func (l *load) retain(payload string, want mqtt.Reason) {
	l.once(mqttAddress, func(conn net.Conn) error {
		c, _, err := connectMQTT(conn, mqtt.V5, "")
		if err != nil {
			return err
		}
		c.write((&mqtt.Publish{Topic: []byte(probeName + "/retained"), Payload: []byte(payload), ID: 1, QoS: 1, Retain: true}).Append(nil, mqtt.V5))
		ack, err := c.readAck(mqtt.PUBACK)
		if err == nil && ack.Reason != want {
			l.broker.t.Errorf("retaining %q is answered with %v, want %v", payload, ack.Reason, want)
		}
		return err
	})
}

// requireNoAcknowledgementFrom fails if a message that was first sent after those positions has been acknowledged.
func (l *load) requireNoAcknowledgementFrom(before map[stream]position) {
	l.broker.t.Helper()
	for s, now := range l.positions() {
		if now.acknowledgedEnd > before[s].sent {
			l.broker.t.Errorf("%s %d was acknowledged, though the broker could store nothing from %d on", s.name, now.acknowledgedEnd-1, before[s].sent)
		}
	}
}

// fillDisk takes all but so many bytes of the broker's volume, and returns the file that holds them. It may be called again.
func (b *broker) fillDisk(leave int64) (path string) {
	b.t.Helper()
	path = filepath.Join(b.volume.Folder(), "filler")
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	must(b.t, err)
	defer file.Close()
	must(b.t, b.volume.CheckHolds(file)) // it must never fill the machine's own disk
	info, err := file.Stat()
	must(b.t, err)
	for size, piece := info.Size(), int64(1<<20); piece >= 1<<10; {
		var disk unix.Statfs_t
		must(b.t, unix.Fstatfs(int(file.Fd()), &disk))
		if leave > 0 && int64(disk.Bavail)*int64(disk.Bsize) <= leave { //nolint:unconvert // Bsize is narrower on 32-bit systems
			break
		}
		switch err := unix.Fallocate(int(file.Fd()), 0, size, piece); {
		case err == nil:
			size += piece
		case errors.Is(err, unix.ENOSPC):
			piece /= 2
		case !errors.Is(err, unix.EINTR):
			b.t.Fatal(err)
		}
	}
	must(b.t, file.Sync())
	return path
}

// requireRecovery checks that a broker with a working disk accepts every publisher, and that all that it ever acknowledged arrives.
func (l *load) requireRecovery() {
	t := l.broker.t
	t.Helper()
	l.broker.awaitHealth(http.StatusOK)
	l.probe(true)
	l.awaitProgress(window)
	l.suffer([]step{{fault: fault{powerLoss, atRandom}, offline: l.offline}})
	requireNoViolation(t, l.finish())
}

func TestPeersANearlyFullDiskRefusesPublishersAndServesConsumers(t *testing.T) {
	l := startDiskLoad(t)
	b := l.broker
	// These take about 6 MiB, so no compaction can bring the free space up to the 32 MiB that the broker asks for.
	const stored = 200
	l.account.allow(stored)
	l.awaitProgress(stored)
	l.probe(true)
	l.retain("old", mqtt.NoMatchingSubscribers)

	filler := b.fillDisk(16 << 20)
	b.awaitHealth(http.StatusServiceUnavailable)
	before := l.positions()
	l.account.allow(noLimit)
	l.await("has been offered again", allStreams, func(_ stream, now position) bool { return now.sent > stored })
	l.probe(false)
	l.retain("new", mqtt.QuotaExceeded)
	l.retain("", mqtt.NoMatchingSubscribers) // a deletion makes room

	// The broker must also start on such a disk.
	b.losePower()
	l.suspend()
	b.start()
	l.resume()
	l.awaitBacklog(stored)
	if !l.drain() {
		t.Errorf("the backlog was not delivered while the disk was full: %+v", l.positions())
	}
	l.probe(false)
	l.requireNoAcknowledgementFrom(before)

	must(t, os.Remove(filler))
	l.requireRecovery()
}

func TestPeersAWriteToAFullDiskLosesNothing(t *testing.T) {
	for name, losesPower := range map[string]bool{"room is made": false, "power is lost first": true} {
		t.Run(name, func(t *testing.T) {
			l := startDiskLoad(t)
			b := l.broker
			l.account.allow(beforeCompaction) // a compaction could make room
			l.awaitBacklog(minBacklog)
			b.freeze() // so that it does not see the space run out
			filler := b.fillDisk(0)
			b.thaw()
			l.account.allow(noLimit)
			l.setOffline(false) // the acknowledgements of these clients need to be written, even if every publisher is refused
			b.awaitFailedWrite()
			b.awaitHealth(http.StatusServiceUnavailable)
			before := l.positions()
			l.probe(false)
			l.requireNoAcknowledgementFrom(before)

			if losesPower {
				b.losePower()
				l.suspend()
			}
			must(t, os.Remove(filler))
			if losesPower {
				b.start()
				l.resume()
			}
			l.requireRecovery()
		})
	}
}

func TestPeersAFailedDiskRefusesPublishersAndLosesNothing(t *testing.T) {
	l := startDiskLoad(t)
	b := l.broker
	l.account.allow(noLimit)
	l.awaitBacklog(minBacklog)
	l.probe(true)

	b.freeze() // so that no sync is under way, whose result would be uncertain
	must(t, b.volume.ShutDown())
	before := l.positions()
	b.thaw()
	b.awaitHealth(http.StatusServiceUnavailable)
	b.awaitFailedWrite()
	l.probe(false)

	b.kill()
	l.suspend()
	l.requireNoAcknowledgementFrom(before)
	must(t, b.volume.Remount(t.Context()))
	b.start()
	l.resume()
	l.requireRecovery()
}
