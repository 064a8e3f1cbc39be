"""Uses the broker at HOST:PORT as a pika program would, and prints what it saw."""
import datetime
import decimal
import sys

import pika

connection = pika.BlockingConnection(pika.URLParameters(f"amqp://guest:guest@{sys.argv[1]}/%2F"))
channel = connection.channel()
channel.confirm_delivery()
queue = channel.queue_declare("", exclusive=True).method.queue
channel.queue_bind(queue, "amq.topic", "pika.*.c.#")

headers = {
    "text": "é", "bytes": b"\xff", "small": -1, "large": 2**40, "flag": True, "none": None,
    "decimal": decimal.Decimal("1.5"), "time": datetime.datetime(2020, 1, 1), "nested": {"list": [1, "a"]},
}
body = b"x" * 300_000
channel.basic_publish("amq.topic", "pika.b.c", body, pika.BasicProperties(headers=headers), mandatory=True)
method, properties, received = next(channel.consume(queue))
channel.basic_ack(method.delivery_tag)
channel.cancel()
print(method.routing_key, method.redelivered, properties.headers == headers, received == body)

try:
    channel.basic_publish("amq.topic", "pika.unbound", b"", mandatory=True)
except pika.exceptions.UnroutableError as error:
    print(error.messages[0].method.reply_code)
try:
    channel.basic_get("pika.missing")
except pika.exceptions.ChannelClosedByBroker as error:
    print(error.reply_code)
print(connection.channel().queue_delete(queue).method.message_count)
connection.close()
