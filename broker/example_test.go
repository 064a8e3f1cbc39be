package broker_test

import (
	"context"
	"fmt"
	"log"

	paho "github.com/eclipse/paho.mqtt.golang"

	"mqlab/broker"
)

// A test starts a broker of its own on a free port, and stops it at the end.
func Example() {
	b, err := broker.New(broker.Config{MQTT: "127.0.0.1:0"})
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- b.Serve(ctx) }()

	client := paho.NewClient(paho.NewClientOptions().AddBroker("tcp://" + b.Addrs().MQTT))
	client.Connect().Wait()
	received := make(chan paho.Message, 1)
	client.Subscribe("greetings/+", 1, func(_ paho.Client, m paho.Message) { received <- m }).Wait()
	client.Publish("greetings/en", 1, false, "hello")
	m := <-received
	fmt.Printf("%s: %s\n", m.Topic(), m.Payload())

	client.Disconnect(100)
	stop()
	fmt.Println(<-stopped)
	// Output:
	// greetings/en: hello
	// <nil>
}
