package broker_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/broker"
	wire "mqlab/internal/wire/mqtt"
)

// formatOne returns a copy of a data folder in format 1, which has every kind of record. It must never be regenerated.
func formatOne(t *testing.T) string {
	folder := t.TempDir()
	check(t, os.CopyFS(folder, os.DirFS("testdata/format-1")))
	return folder
}

func (c rawClient) expectMessage(want string) (m wire.Publish) {
	c.Helper()
	check(c, m.Parse(c.expect(wire.PUBLISH), c.version))
	if got := fmt.Sprintf("%s=%s QoS %d id %d dup %v retain %v", m.Topic, m.Payload, m.QoS, m.ID, m.Dup, m.Retain); got != want {
		c.Fatalf("got %s; want %s", got, want)
	}
	return m
}

func TestMQTTDataOfFormat1Opens(t *testing.T) {
	addrs, _ := serve(t, broker.Config{MQTT: anyPort, DataDir: formatOne(t)})
	resume := func(id string) rawClient {
		c := connectWith(t, addrs.MQTT, wire.Connect{Version: wire.V5, ClientID: id, Properties: wire.Properties{}.AppendUint(wire.SessionExpiry, math.MaxUint32)})
		if !c.resumed {
			t.Fatalf("the session of %s is missing", id)
		}
		return c
	}
	sub := resume("subscriber")
	sub.expect(wire.PUBREL)
	sub.expectMessage("events/a=sent QoS 2 id 2 dup true retain false")
	queued := sub.expectMessage("jobs=queued QoS 1 id 3 dup false retain false").Properties
	contentType, _ := queued.Bytes(wire.ContentType)
	id, _ := queued.Uint(wire.SubscriptionID)
	if _, expires := queued.Uint(wire.MessageExpiry); string(contentType) != "text/plain" || id != 7 || !expires {
		t.Errorf("the properties are % x", queued)
	}
	sub.expectMessage("events/will=gone QoS 1 id 4 dup false retain false")

	pub := resume("publisher")
	for _, m := range []wire.Publish{{ID: 2, Payload: []byte("repeated")}, {ID: 1, Payload: []byte("new")}} {
		m.Topic, m.QoS = []byte("events/a"), 2
		pub.send(m.Append(nil, pub.version))
	}
	sub.expectMessage("events/a=new QoS 2 id 5 dup false retain false")

	reader, late := resume("reader"), connectRaw(t, addrs.MQTT, "late", true)
	late.subscribe("state/#", 0)
	late.expect(wire.SUBACK)
	for i := range 70 {
		reader.expectMessage(fmt.Sprintf("state/%02d=on QoS 1 id %d dup %v retain true", i, i+1, i == 0))
		late.expectMessage(fmt.Sprintf("state/%02d=on QoS 0 id 0 dup false retain true", i))
	}
}

func TestAMQPDataOfFormat1OpensAfterARunWithoutAMQP(t *testing.T) {
	folder := formatOne(t)
	_, stop := serve(t, broker.Config{MQTT: anyPort, DataDir: folder})
	stop()
	addrs, _ := serve(t, broker.Config{AMQP: anyPort, DataDir: folder})
	connection, err := amqp091.Dial("amqp://guest:guest@" + addrs.AMQP)
	check(t, err)
	defer connection.Close()
	channel, err := connection.Channel()
	check(t, err)
	check(t, channel.Publish("orders", "new.pen", false, false, amqp091.Publishing{Body: []byte("third")}))
	for queue, redelivered := range map[string]bool{"billing": true, "shipping": false} {
		_, err := channel.QueueDeclare(queue, true, false, false, false, amqp091.Table{"x-max-length": int32(100)})
		check(t, err)
		var got []string
		for range 4 {
			m, _, err := channel.Get(queue, true)
			check(t, err)
			got = append(got, fmt.Sprint(string(m.Body), ",", m.RoutingKey, ",", m.ContentType, ",", m.Redelivered))
		}
		if want := fmt.Sprintf("[first,new.book,text/plain,%v second,new.book,text/plain,false third,new.pen,,false ,,,false]", redelivered); fmt.Sprint(got) != want {
			t.Errorf("%s has %v; want %s", queue, got, want)
		}
	}
}

func TestABrokerThatCannotStartLeavesItsDataUnchanged(t *testing.T) {
	folder := formatOne(t)
	file := filepath.Join(folder, "mqlab.data")
	before, err := os.ReadFile(file)
	check(t, err)
	taken, _ := serve(t, broker.Config{MQTT: anyPort})
	if _, err := broker.New(broker.Config{MQTT: taken.MQTT, DataDir: folder}); err == nil || !strings.Contains(err.Error(), "mqtt listener") {
		t.Fatalf("got %v", err)
	}
	after, err := os.ReadFile(file)
	if check(t, err); !bytes.Equal(before, after) {
		t.Error("the data file has changed")
	}
	serve(t, broker.Config{MQTT: anyPort, DataDir: folder})
}
