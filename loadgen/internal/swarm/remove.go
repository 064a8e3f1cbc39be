package swarm

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"mqlab/internal/wait"
	"mqlab/loadgen/internal/host/docker"
	"mqlab/loadgen/internal/host/proc"
)

// remove takes no context, since it is most needed once the run's has been cancelled.
func (j *job) remove() error {
	j.stopTasks()
	ctx, cancel := context.WithTimeout(context.Background(), managerTimeout)
	defer cancel()
	var errs []error
	note := func(kind, name string, err error) {
		if err != nil && !errdefs.IsNotFound(err) {
			errs = append(errs, fmt.Errorf(`%s is left on the swarm; run "docker %s rm %[1]s" (%[3]w)`, name, kind, err))
		}
	}
	_, err := j.swarm.engine.ServiceRemove(ctx, j.name, client.ServiceRemoveOptions{})
	note("service", j.name, err)
	for _, name := range j.secrets {
		_, err := j.swarm.engine.SecretRemove(ctx, name, client.SecretRemoveOptions{})
		note("secret", name, err)
	}
	j.removeLocalContainers()
	return errors.Join(errs...)
}

// stopTasks has Swarm stop a job's tasks and remove their containers, by asking for a new run of the job with none.
// Merely removing a job leaves them running, at least on Engine 20.10.
func (j *job) stopTasks() {
	ctx, cancel := context.WithTimeout(context.Background(), managerTimeout)
	defer cancel()
	engine := j.swarm.engine
	found, err := engine.ServiceInspect(ctx, j.name, client.ServiceInspectOptions{})
	spec := found.Service.Spec
	if err != nil || spec.Mode.ReplicatedJob == nil {
		return
	}
	spec.Mode.ReplicatedJob.TotalCompletions = new(uint64)
	if _, err := engine.ServiceUpdate(ctx, j.name, client.ServiceUpdateOptions{Version: found.Service.Version, Spec: spec}); err != nil {
		return // agents stop by themselves too
	}
	_ = wait.For(ctx, func() bool {
		return !slices.ContainsFunc(j.tasks(ctx), func(t swarm.Task) bool { return !ended(t) && t.DesiredState != swarm.TaskStateRemove })
	})
}

// removeLocalContainers waits a moment for this node's containers of the job to go, and removes those of tasks that had ended,
// which Swarm may keep. Other nodes' containers cannot be reached from here.
func (j *job) removeLocalContainers() {
	ctx, cancel := context.WithTimeout(context.Background(), managerTimeout)
	defer cancel()
	filters := client.Filters{}.Add("label", "com.docker.swarm.service.name="+j.name)
	_ = wait.For(ctx, func() bool {
		list, _ := j.swarm.engine.ContainerList(ctx, client.ContainerListOptions{All: true, Filters: filters})
		for _, c := range list.Items {
			_, _ = j.swarm.engine.ContainerRemove(ctx, c.ID, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true}) // Swarm may be removing it too
		}
		return len(list.Items) == 0
	})
}

// removeOrphans removes the services and secrets of runs that were killed. What it cannot remove is left for the next run.
func (s *Swarm) removeOrphans(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 3*managerTimeout)
	defer cancel()
	filters := client.Filters{}.Add("label", docker.OwnerLabel)
	orphan := func(a swarm.Annotations) bool { return proc.Owner(a.Labels[docker.OwnerLabel]).State() == proc.Dead }
	services, _ := s.engine.ServiceList(ctx, client.ServiceListOptions{Filters: filters})
	for _, service := range services.Items {
		if orphan(service.Spec.Annotations) && ctx.Err() == nil {
			_ = (&job{swarm: s, name: service.Spec.Name}).remove()
		}
	}
	secrets, _ := s.engine.SecretList(ctx, client.SecretListOptions{Filters: filters})
	for _, secret := range secrets.Items {
		if orphan(secret.Spec.Annotations) {
			_, _ = s.engine.SecretRemove(ctx, secret.ID, client.SecretRemoveOptions{})
		}
	}
}
