package swarm

import (
	"context"
	"fmt"
	"strings"
)

// Image is an image that nodes run.
type Image struct {
	// Name is what its user knows it by. Reference is what the nodes are given: for an image of no registry its id,
	// so that they ask no registry for a stranger's of the same name.
	Name, Reference string
}

func (s *Swarm) ownImage(ctx context.Context, o Options) (Image, error) {
	if name := o.Setup.Image; name != "" {
		return Image{name, name}, nil
	}
	name, err := s.Engine.Image(ctx, o.Executable)
	if err != nil {
		return Image{}, err
	}
	found, err := s.Engine.ImageInspect(ctx, name)
	return Image{name, found.ID}, err
}

// remedy says how a node gets the image.
func (i Image) remedy(node string) string {
	if strings.HasPrefix(i.Reference, "sha256:") {
		return fmt.Sprintf(`copy it there with "docker save %s | ssh %s docker load", or use an image from a registry (--image names the workers')`, i.Name, node)
	}
	return fmt.Sprintf(`run "docker pull %s" on %s`, i.Reference, node)
}
