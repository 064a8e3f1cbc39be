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
	"mqlab/loadgen/internal/docker"
	"mqlab/loadgen/internal/proc"
)

// remove takes no context, since it is most needed once the run's has been cancelled.
func (j *job) remove() error {
	j.retire()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var errs []error
	note := func(kind, name string, err error) {
		if err != nil && !errdefs.IsNotFound(err) {
			errs = append(errs, fmt.Errorf(`%s is left on the swarm; run "docker %s rm %[1]s" (%[3]w)`, name, kind, err))
		}
	}
	_, err := j.swarm.Engine.ServiceRemove(ctx, j.name, client.ServiceRemoveOptions{})
	note("service", j.name, err)
	for _, name := range j.secrets {
		_, err := j.swarm.Engine.SecretRemove(ctx, name, client.SecretRemoveOptions{})
		note("secret", name, err)
	}
	j.clearNode()
	return errors.Join(errs...)
}

// retire has Swarm stop a job's tasks and remove their containers, by asking for a new run of the job with none.
// Merely removing a job leaves them running, at least on Engine 20.10.
func (j *job) retire() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	engine := j.swarm.Engine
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

// clearNode waits a moment for this node's containers of the job to go, and removes those of tasks that had ended,
// which Swarm may keep. Other nodes are out of sight.
func (j *job) clearNode() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	filters := client.Filters{}.Add("label", "com.docker.swarm.service.name="+j.name)
	_ = wait.For(ctx, func() bool {
		list, _ := j.swarm.Engine.ContainerList(ctx, client.ContainerListOptions{All: true, Filters: filters})
		for _, c := range list.Items {
			_, _ = j.swarm.Engine.ContainerRemove(ctx, c.ID, client.ContainerRemoveOptions{Force: true, RemoveVolumes: true}) // Swarm may be at it too
		}
		return len(list.Items) == 0
	})
}

// sweep removes the services and secrets of runs that were killed. What it cannot remove is left for the next one.
func (s *Swarm) sweep(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 3*patience)
	defer cancel()
	filters := client.Filters{}.Add("label", docker.OwnerLabel)
	orphan := func(a swarm.Annotations) bool { return proc.Owner(a.Labels[docker.OwnerLabel]).Fate() == proc.Dead }
	services, _ := s.Engine.ServiceList(ctx, client.ServiceListOptions{Filters: filters})
	for _, service := range services.Items {
		if orphan(service.Spec.Annotations) && ctx.Err() == nil {
			_ = (&job{swarm: s, name: service.Spec.Name}).remove()
		}
	}
	secrets, _ := s.Engine.SecretList(ctx, client.SecretListOptions{Filters: filters})
	for _, secret := range secrets.Items {
		if orphan(secret.Spec.Annotations) {
			_, _ = s.Engine.SecretRemove(ctx, secret.ID, client.SecretRemoveOptions{})
		}
	}
}
