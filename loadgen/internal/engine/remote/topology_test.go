package remote

import (
	"net/url"
	"os/exec"
	"slices"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/internal/testenv"
	"mqlab/loadgen/internal/config"
	"mqlab/loadgen/internal/driver"
	"mqlab/loadgen/internal/engine"
	"mqlab/loadgen/internal/engine/remote/control"
	"mqlab/record"
)

// bundledAMQP starts the bundled broker, and returns its AMQP address.
func bundledAMQP(t *testing.T) string {
	program, err := testenv.Build("mqlab/cmd/mqlab", t.TempDir())
	must(t, err)
	address := testenv.FreeAddr(t)
	testenv.Serve(t, exec.Command(program, "broker", "--mqtt", "", "--amqp", address), address)
	return address
}

func amqpJobOf(t *testing.T, address, scenario string) engine.Job {
	parsed, err := config.Parse("test.yaml", []byte("protocol: amqp\nduration: 200ms\nrate: 50\n"+scenario))
	must(t, err)
	return engine.Job{Load: &parsed.Cases()[0].Load, Token: "test", Endpoints: []driver.Endpoint{{URL: &url.URL{Scheme: "amqp", Host: address}}}}
}

func TestWorkersDeleteOnlyWhatTheyCreated(t *testing.T) {
	t.Parallel()
	address := bundledAMQP(t)
	connection, err := amqp091.Dial("amqp://guest:guest@" + address)
	must(t, err)
	defer connection.Close()
	channel := func() *amqp091.Channel {
		opened, err := connection.Channel()
		must(t, err)
		return opened
	}
	admin := channel()
	_, err = admin.QueueDeclare("orders", true, false, false, false, nil)
	must(t, err)
	for range 5 {
		must(t, admin.Publish("", "orders", false, false, amqp091.Publishing{Body: []byte("same")}))
	}
	must(t, admin.Close())

	job := amqpJobOf(t, address, `
random-prefix: false
exchange-name: shop
confirm: true
text: same
tolerate-refusals: true
queue-arg: [x-max-length=7, x-overflow=reject-publish]
groups:
- {role: subscriber, count: 1, queue: orders, topics: orders}
- {name: consumed, role: publisher, count: 6, topics: [orders, nowhere]}
- {name: filling, role: publisher, count: 6, topics: in, queue: inbox}
`)
	coordinator := startWorkers(t, control.Timeout, nil)
	r := finish(t, coordinator, connected(t, coordinator, job), 0)
	if c := r.Counts; c.Published != 120 || c.Delivered != 30 || c.Lost+c.Duplicated != 0 || c.Foreign != 5 || c.Unrouted != 30 || c.Refused != 53 {
		t.Errorf("want 120 published, 30 delivered, 5 foreign, 30 unrouted and 53 refused, got %+v", c)
	}
	if !slices.ContainsFunc(r.Warnings, func(w record.Warning) bool { return w.Code == "queue_not_empty" }) {
		t.Errorf("the warnings are %v", r.Warnings)
	}
	must(t, coordinator.CleanUp(t.Context(), job))
	_, orders := channel().QueueDeclarePassive("orders", true, false, false, false, nil)
	_, inbox := channel().QueueDeclarePassive("inbox", true, false, false, false, nil)
	shop := channel().ExchangeDeclarePassive("shop", "direct", true, false, false, false, nil)
	if orders != nil || inbox == nil || shop == nil {
		t.Errorf("only orders should be left; looking for orders, inbox and shop gave %v, %v and %v", orders, inbox, shop)
	}
}
