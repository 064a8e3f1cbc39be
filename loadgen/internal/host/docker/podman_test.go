package docker

import (
	"fmt"
	"strings"
	"testing"

	"mqlab/loadgen/internal/host/cgroup"
)

// The replies follow Podman's handlers in pkg/api/handlers/compat.
const podmanVersion = `{"Components": [{"Name": "Podman Engine"}]}`

func TestCapsAreRefusedOnlyWhereTheyWouldBeIgnored(t *testing.T) {
	const (
		podmanV2 = `"CgroupVersion": "2", "MemoryLimit": true, "CpuCfsQuota": false, "CPUSet": false`
		podmanV1 = `"CgroupVersion": "1", "MemoryLimit": true, "CpuCfsQuota": true, "CPUSet": true`
	)
	for name, c := range map[string]struct {
		version, info, host string
		cpus, memory, pins  bool
	}{
		"Podman as root":                  {podmanVersion, podmanV2, `"cgroupControllers": ["cpuset", "cpu", "io", "memory", "pids"]`, true, true, true},
		"without root":                    {podmanVersion, podmanV2, `"cgroupControllers": ["cpu", "memory", "pids"]`, true, true, false},
		"with nothing delegated":          {podmanVersion, podmanV2, `"cgroupControllers": []`, false, false, false},
		"with only its Docker API":        {podmanVersion, podmanV2, "", true, true, false},
		"on version 1":                    {podmanVersion, podmanV1, `"security": {"rootless": false}`, true, true, true},
		"on version 1 without root":       {podmanVersion, podmanV1, `"security": {"rootless": true}`, false, false, false},
		"Docker that lacks the CPU quota": {`{"Components": [{"Name": "Engine"}]}`, podmanV2, "", false, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			mock := replies{"version": c.version, "info": `{"OSType": "linux", ` + c.info + `}`}
			if c.host != "" {
				mock["libpod/info"] = `{"host": {` + c.host + `}}`
			}
			e := mock.connect(t)
			for caps, want := range map[cgroup.Caps]bool{{CPUs: 0.5}: c.cpus, {MemoryBytes: 1 << 30}: c.memory} {
				_, err := e.Run(t.Context(), Spec{Image: "a", Port: 1883, Caps: caps})
				if asked := strings.Contains(err.Error(), "the mock has no containers/create"); asked != want || !asked && !strings.Contains(err.Error(), "would ignore") {
					t.Errorf("%+v: %v", caps, err)
				}
			}
			if e.System.CPUSet != c.pins {
				t.Errorf("CPU sets: %v", e.System.CPUSet)
			}
		})
	}
}

func TestPodmanStatsGiveMemoryAndOnlyReliableTraffic(t *testing.T) {
	for _, c := range []struct {
		version           string
		rootless, traffic bool
	}{{"5.4.2", false, true}, {"5.4.2", true, false}, {"4.3.1", false, false}} {
		e := replies{
			"version": podmanVersion, "info": `{"OSType": "linux", "ServerVersion": "` + c.version + `"}`,
			"libpod/info":       fmt.Sprintf(`{"host": {"security": {"rootless": %v}}}`, c.rootless),
			"containers/b/json": `{"Id": "b", "State": {"Running": true}, "HostConfig": {}}`,
			"containers/b/stats": `{"cpu_stats": {"cpu_usage": {"total_usage": 2000000000}}, "memory_stats": {"usage": 5000, "limit": 9000},
				"networks": {"eth0": {"rx_bytes": 10, "tx_bytes": 20}}}`,
		}.connect(t)
		container, err := e.Watch(t.Context(), "b")
		if err != nil {
			t.Fatal(err)
		}
		meter, err := container.Meter(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		usage, err := meter.Read()
		if err != nil || usage.CPU.TotalS != 2 || usage.MemoryBytes == nil || *usage.MemoryBytes != 5000 || (usage.Network != nil) != c.traffic {
			t.Errorf("%+v reads %+v, %v", c, usage, err)
		}
		if got := meter.Sources(); got.CPU != "engine stats" || got.Memory != "engine stats, with page cache" || (got.Network != "") != c.traffic {
			t.Errorf("%+v has the sources %+v", c, got)
		}
		meter.Close()
		container.Close()
	}
}

func TestOnlyRlimitNofileErrorsAreFileLimitErrors(t *testing.T) {
	for message, want := range map[string]bool{
		"error setting rlimits for ready process: error setting rlimit type 7: operation not permitted": true,
		"error setting rlimits for ready process: error setting rlimit type 6: operation not permitted": false,
		"crun: setrlimit `RLIMIT_NOFILE`: Operation not permitted":                                      true,
		"crun: setrlimit `RLIMIT_NPROC`: Operation not permitted":                                       false,
	} {
		if fileLimitRefused().MatchString(message) != want {
			t.Error(message)
		}
	}
}

// The mock has no reply for a request to wait, which would keep Podman busy.
func TestTheEndOfAContainerIsSeenWithoutAskingPodmanToWait(t *testing.T) {
	e := replies{
		"version": podmanVersion, "info": `{"OSType": "linux"}`,
		"containers/b/json": `{"Id": "b", "State": {"Status": "exited", "ExitCode": 7}, "HostConfig": {}}`,
	}.connect(t)
	c, err := e.Watch(t.Context(), "b")
	if err != nil {
		t.Fatal(err)
	}
	if <-c.Exited(); c.Err().Error() != "exited with status 7" {
		t.Errorf("it %v", c.Err())
	}
}
