package amqp

import (
	"strconv"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"mqlab/loadgen/internal/spec"
)

// table returns a new table with the fields. Package config has checked that each value parses.
func table(fields []spec.TableField) amqp091.Table {
	t := amqp091.Table{}
	for _, f := range fields {
		switch f.Type {
		case spec.StringField:
			t[f.Name] = f.Text
		case spec.IntegerField:
			n, _ := strconv.ParseInt(f.Text, 10, 64)
			if t[f.Name] = n; n == int64(int32(n)) { // some clients, such as pika 1.2, read 64 bits as unsigned
				t[f.Name] = int32(n)
			}
		case spec.FloatField:
			t[f.Name], _ = strconv.ParseFloat(f.Text, 64)
		case spec.BooleanField:
			t[f.Name] = f.Text == "true"
		}
	}
	return t
}

// newPublishing returns what all the messages of a publisher have in common. user is the one that it has logged in as.
func newPublishing(group *spec.Group, user string) amqp091.Publishing {
	p := &group.Properties
	publishing := amqp091.Publishing{
		ContentType: p.ContentType, ContentEncoding: p.ContentEncoding, Type: p.Type, AppId: p.AppID, UserId: p.UserID,
		MessageId: p.MessageID, CorrelationId: p.CorrelationID, ReplyTo: p.ReplyTo,
		Expiration: p.Expiration, Priority: p.Priority, Headers: table(p.Headers),
	}
	if p.UserID == spec.OwnUser {
		publishing.UserId = user
	}
	if group.Persistent {
		publishing.DeliveryMode = amqp091.Persistent
	}
	return publishing
}
