package swarm

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/api/pkg/stdcopy"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
)

// managerTimeout is how long a swarm manager may take to answer a simple request.
const managerTimeout = 5 * time.Second

// jobSpec describes a job.
type jobSpec struct {
	image     *nodeImage
	container swarm.ContainerSpec
	replicas  int
	// service makes it a plain service, since a job replaces a task that failed, whatever its restart policy.
	service bool
	// files become secrets, by their path in the containers.
	files       map[string][]byte
	constraints []string
	limits      *swarm.Limit
}

// job is a service whose tasks all run at once.
type job struct {
	swarm      *Swarm
	role, name string
	image      *nodeImage
	secrets    []string
}

// create makes a job and its secrets. The caller must remove the job, even after an error.
func (s *Swarm) create(ctx context.Context, role string, spec jobSpec) (*job, error) {
	j := &job{swarm: s, role: role, name: s.name + "-" + role, image: spec.image}
	if err := ctx.Err(); err != nil {
		return j, err
	}
	// A manager goes on with a request that is cancelled, and could finish it after the clean-up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*managerTimeout)
	defer cancel()
	labels := map[string]string{docker.OwnerLabel: string(proc.Self())}
	c := spec.container
	reference, err := spec.image.reference(ctx, s.engine)
	if err != nil {
		return j, err
	}
	c.Image, c.StopSignal = reference, "SIGKILL"
	c.Healthcheck = &container.HealthConfig{Test: []string{"NONE"}} // it would be measured as the broker's work
	for i, path := range slices.Sorted(maps.Keys(spec.files)) {
		name := j.name + "-" + strconv.Itoa(i)
		j.secrets = append(j.secrets, name)
		secret, err := s.engine.SecretCreate(ctx, client.SecretCreateOptions{Spec: swarm.SecretSpec{
			Annotations: swarm.Annotations{Name: name, Labels: labels}, Data: spec.files[path],
		}})
		if err != nil {
			return j, fmt.Errorf("make a secret of %s: %w", path, err)
		}
		c.Secrets = append(c.Secrets, &swarm.SecretReference{
			SecretID: secret.ID, SecretName: name, File: &swarm.SecretReferenceFileTarget{Name: path, UID: "0", GID: "0", Mode: 0o444},
		})
	}
	replicas := new(uint64(spec.replicas))
	mode := swarm.ServiceMode{ReplicatedJob: &swarm.ReplicatedJob{MaxConcurrent: replicas, TotalCompletions: replicas}}
	if spec.service {
		mode = swarm.ServiceMode{Replicated: &swarm.ReplicatedService{Replicas: replicas}}
	}
	_, err = s.engine.ServiceCreate(ctx, client.ServiceCreateOptions{Spec: swarm.ServiceSpec{
		Annotations: swarm.Annotations{Name: j.name, Labels: labels},
		Mode:        mode,
		TaskTemplate: swarm.TaskSpec{
			ContainerSpec: &c,
			RestartPolicy: &swarm.RestartPolicy{Condition: swarm.RestartPolicyConditionNone},
			Placement:     &swarm.Placement{Constraints: append([]string{"node.platform.os==linux"}, spec.constraints...)},
			Resources:     &swarm.ResourceRequirements{Limits: spec.limits},
			Networks:      []swarm.NetworkAttachmentConfig{{Target: "host"}},
			// The engine's default driver may be one that cannot be read back, or one that fills the disk.
			LogDriver: &swarm.Driver{Name: "json-file", Options: map[string]string{"max-size": "4m", "max-file": "2"}},
		},
	}})
	if err != nil {
		return j, fmt.Errorf("create the service %s: %w", j.name, err)
	}
	return j, nil
}

// tasks returns the job's tasks by slot, or none where the manager does not answer.
func (j *job) tasks(ctx context.Context) []swarm.Task {
	ctx, cancel := context.WithTimeout(ctx, managerTimeout)
	defer cancel()
	list, _ := j.swarm.engine.TaskList(ctx, client.TaskListOptions{Filters: client.Filters{}.Add("service", j.name)})
	slices.SortFunc(list.Items, func(a, b swarm.Task) int { return a.Slot - b.Slot })
	return list.Items
}

func ended(t swarm.Task) bool {
	return slices.Contains([]swarm.TaskState{
		swarm.TaskStateComplete, swarm.TaskStateShutdown, swarm.TaskStateFailed, swarm.TaskStateRejected, swarm.TaskStateOrphaned,
	}, t.Status.State)
}

// problem says why a task is not running, and what to do where that is known.
func (j *job) problem(ctx context.Context, t swarm.Task) string {
	node, _ := j.swarm.node(t.NodeID)
	switch status := t.Status; {
	case lacksImage(t):
		text := fmt.Sprintf("the node %s lacks the image %s; %s", node, j.image.name, j.image.advice(node))
		if j.image.registry != "" { // the reason why the pull failed is then useful
			text += " (" + status.Err + ")"
		}
		return text
	case status.State == swarm.TaskStatePreparing:
		return fmt.Sprintf("the node %s is still fetching the image or making the container; first %s", node, j.image.advice(node))
	case status.State == swarm.TaskStateAssigned:
		return fmt.Sprintf(`the node %s has not accepted the task, and may be cut off; see "docker node ls"`, node)
	}
	text := fmt.Sprintf("Swarm has it as %s (%s)", t.Status.State, strings.TrimSuffix(t.Status.Message+": "+t.Status.Err, ": "))
	if log := strings.TrimSpace(j.log(ctx, t.ID, 5)); log != "" {
		text += "; its last log lines:\n  " + strings.ReplaceAll(log, "\n", "\n  ")
	}
	return text
}

// describeEnd says how a task ended, if Swarm learns of that within two seconds.
func (j *job) describeEnd(ctx context.Context, slot int) string {
	for deadline := time.Now().Add(2 * time.Second); time.Now().Before(deadline); {
		for _, t := range j.tasks(ctx) {
			if t.Slot == slot && ended(t) {
				return ", and " + j.problem(ctx, t)
			}
		}
		if wait.Until(ctx, time.Now().Add(pollInterval)) != nil {
			break
		}
	}
	return ""
}

// log returns a task's last lines, or nothing where its node does not give them.
func (j *job) log(ctx context.Context, task string, lines int) string {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	logs, err := j.swarm.engine.TaskLogs(ctx, task, client.TaskLogsOptions{ShowStdout: true, ShowStderr: true, Tail: strconv.Itoa(lines)})
	if err != nil {
		return ""
	}
	defer logs.Close()
	var text strings.Builder
	_, _ = stdcopy.StdCopy(&text, &text, logs) // the lines before an error are still useful
	return text.String()
}
