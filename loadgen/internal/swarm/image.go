package swarm

import (
	"context"
	"fmt"
	"strings"

	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/api/types/swarm"

	"mqlab/internal/lazy"
	"mqlab/loadgen/internal/host/docker"
)

// nodeImage is an image that nodes run.
//
// Its id alone does not name it on every node: that is the digest of its configuration in Docker's classic image store,
// and of its manifest in the containerd store. The name that the user gave may mean another image on another node.
type nodeImage struct {
	// name is the one that the user gave.
	name string
	// references each identify exactly this image. They are tried in order, and those that the node lacks are dropped.
	references []string
	// id is set where the manager has it, and portable is then its name from docker.PortableName.
	id, portable string
	// registry is what "docker pull" takes, if it is known to be in one.
	registry string
}

func (s *Swarm) ownImage(ctx context.Context, o Options) (*nodeImage, error) {
	if name := o.Setup.Image; name != "" {
		return &nodeImage{name: name, references: []string{name}, registry: name}, nil
	}
	name, err := s.engine.Image(ctx, o.Executable)
	if err != nil {
		return nil, err
	}
	// One job spans nodes with either store, so it needs the portable name.
	portable := docker.PortableName(name)
	return &nodeImage{name: name, references: []string{portable}, id: name, portable: portable}, nil
}

// brokerImage describes an image that the manager has, under the name that the user gave.
func brokerImage(name string, found image.InspectResponse) *nodeImage {
	i := &nodeImage{name: name, id: found.ID, portable: docker.PortableName(found.ID)}
	i.references = []string{i.id, i.portable}
	if len(found.RepoDigests) == 0 {
		return i
	}
	// The containerd store, which alone gives a descriptor, has RepoDigests for a local build too.
	// Only its recent versions say where an image came from.
	switch digest, origin := found.RepoDigests[0], found.Identity; {
	case found.Descriptor == nil || origin != nil && len(origin.Pull) > 0:
		i.registry, i.references = digest, append([]string{digest}, i.references...)
	case origin == nil:
		i.references = append(i.references, digest)
	}
	return i
}

// reference returns the one to give to the nodes. The manager gets the portable name only once that is needed.
func (i *nodeImage) reference(ctx context.Context, engine *docker.Engine) (string, error) {
	reference := i.references[0]
	if reference != i.portable {
		return reference, nil
	}
	return reference, engine.Tag(ctx, i.id, i.portable)
}

// tryNext drops the reference that a node lacked, and reports whether there is another.
func (i *nodeImage) tryNext() bool {
	if len(i.references) == 1 {
		return false
	}
	i.references = i.references[1:]
	return true
}

// advice says how a node gets the image.
func (i *nodeImage) advice(node string) string {
	if i.registry != "" {
		return fmt.Sprintf(`run "docker pull %s" on %s`, i.registry, node)
	}
	return fmt.Sprintf(`copy it there with "docker save %s | ssh %s docker load", or use an image from a registry (--image names the workers')`, i.portable, node)
}

// pullFailure matches what an engine says of an image that it does not have. From version 29.7 that is the error of its pull.
var pullFailure = lazy.Regexp(`(?i)no such image|pull access denied|failed to resolve reference|manifest|/v2/|unauthorized|toomanyrequests`)

// lacksImage reports whether a task was given up because its node could not get the image.
func lacksImage(t swarm.Task) bool {
	return ended(t) && !strings.Contains(t.Status.Message, "start") && pullFailure().MatchString(t.Status.Err)
}
