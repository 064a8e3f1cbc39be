//go:build peers

package main

import (
	"testing"

	"mqlab/internal/testenv"
)

func TestPeersVariantEveryMQTTBuiltinCountsExactlyOnMosquitto(t *testing.T) {
	t.Parallel()
	mosquitto := testenv.StartMosquitto(t, testenv.MosquittoOptions{})
	for _, form := range mqttBuiltins {
		t.Run(form.name, func(t *testing.T) { form.check(t, mosquitto.Plain) })
	}
}
