description: Many short bursts at full rate, for telling whether a change made a broker worse
driver: native
clients: 100
# A slowdown does not show in a broker that is not saturated, because it then batches more and is woken less. QoS 1 and many
# topics under a wildcard make a message cost the broker more than the generator, so that the broker is the bottleneck.
rate: max
qos: 1
size: 64
baseline: 0s
duration: 400ms
cooldown: 0s
sample-interval: 100ms
repeat: 12
groups:
  - role: subscriber
    topics: site/{pair}/+
  - role: publisher
    topics: site/{pair}/{0..19}
