package docker

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/sha256"
	"debug/elf"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/jsonstream"
	"github.com/moby/moby/client"

	dockerfiles "mqlab/docker"

	"mqlab/internal/lazy"
)

// TempFolder is the folder in which the program of an image from Image may write.
const TempFolder = "/tmp"

// Image returns the name of an image that holds the mqlab program at that path and runs it as the user nobody.
// The name comes from the content, so an image is made once. It needs no registry.
func (e *Engine) Image(ctx context.Context, executable string) (string, error) {
	program, err := e.linuxProgram(executable)
	if err != nil {
		return "", err
	}
	defer debug.FreeOSMemory() // otherwise the copies of the program would be measured as the generator's memory
	files, changes, err := contents(ctx, program)
	if err != nil {
		return "", err
	}
	layer, err := archive(files, TempFolder)
	if err != nil {
		return "", err
	}
	digest := sha256.New()
	digest.Write(layer)
	fmt.Fprint(digest, changes)
	name := fmt.Sprintf("mqlab:%.8x", digest.Sum(nil))
	if _, err := e.ImageInspect(ctx, name); !errdefs.IsNotFound(err) {
		return name, err
	}
	progress, err := e.ImageImport(ctx, client.ImageImportSource{Source: bytes.NewReader(layer), SourceName: "-"}, name,
		client.ImageImportOptions{Changes: changes})
	if err == nil {
		err = drainProgress(progress)
	}
	if err != nil {
		return "", fmt.Errorf("make the image: %w", err)
	}
	e.prune(ctx)
	return name, nil
}

// Pull fetches an image from its registry.
func (e *Engine) Pull(ctx context.Context, name string) error {
	progress, err := e.ImagePull(ctx, name, client.ImagePullOptions{})
	if err != nil {
		return err
	}
	return drainProgress(progress)
}

// drainProgress reads a progress stream to its end, since that is where the engine reports a failure.
func drainProgress(progress io.ReadCloser) error {
	defer progress.Close()
	for decoder := json.NewDecoder(progress); ; {
		var message jsonstream.Message
		switch err := decoder.Decode(&message); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case message.Error != nil:
			return message.Error
		}
	}
}

// PortableName returns a name that an image keeps through "docker save" and "docker load" on any engine. source is an image
// id or a name from Image. The name's registry is localhost, so a pull fails at once and cannot fetch someone else's image.
func PortableName(source string) string {
	_, digest, _ := strings.Cut(source, ":")
	return fmt.Sprintf("localhost/mqlab:%.16s", digest)
}

// Tag gives an image one more name.
func (e *Engine) Tag(ctx context.Context, source, name string) error {
	if _, err := e.ImageTag(ctx, client.ImageTagOptions{Source: source, Target: name}); err != nil {
		return fmt.Errorf("name the image %s: %w", name, err)
	}
	return nil
}

// prune removes the images that Image made over a week ago. Otherwise every build of mqlab would leave one behind.
func (e *Engine) prune(ctx context.Context) {
	list, _ := e.ImageList(ctx, client.ImageListOptions{Filters: client.Filters{}.Add("label", "mqlab.image=bundled")})
	namedByUser := func(name string) bool { return !imageName().MatchString(name) }
	for _, image := range list.Items {
		if time.Since(time.Unix(image.Created, 0)) <= 7*24*time.Hour || slices.ContainsFunc(image.RepoTags, namedByUser) {
			continue
		}
		for _, name := range image.RepoTags {
			_, _ = e.ImageRemove(ctx, name, client.ImageRemoveOptions{}) // refused while in use
		}
	}
}

// imageName matches the names from Image and PortableName. Podman lists the former with a registry.
var imageName = lazy.Regexp(`^(.+/library/|localhost/)?mqlab:[0-9a-f]{16}$`)

// contents returns the image's files by path, and the Dockerfile's lines that describe it.
func contents(ctx context.Context, program string) (files map[string][]byte, changes []string, err error) {
	dockerfile, err := dockerfiles.Files.ReadFile("Dockerfile")
	if err != nil {
		return nil, nil, err
	}
	_, rest, _ := strings.Cut(string(dockerfile), "\nCOPY mqlab ")
	for line := range strings.Lines(rest) {
		changes = append(changes, strings.TrimSpace(line))
	}
	changes = changes[1:]
	files = map[string][]byte{}
	if files["/mqlab"], err = os.ReadFile(program); err != nil {
		return nil, nil, err
	}
	needed, err := libraries(ctx, program)
	if err != nil {
		return nil, nil, fmt.Errorf("find the libraries of %s: %w", program, err)
	}
	var dirs []string
	for _, library := range needed {
		if files[library], err = os.ReadFile(library); err != nil {
			return nil, nil, err
		}
		dirs = append(dirs, path.Dir(library))
	}
	if len(dirs) > 0 { // the image has no ld.so.cache
		changes = append(changes, "ENV LD_LIBRARY_PATH="+strings.Join(slices.Compact(dirs), ":"))
	}
	return files, changes, nil
}

var libraryPath = lazy.Regexp(`(?m)=> (/.*) \(0x[0-9a-f]+\)$`)

// libraries lists the loader and the libraries of a program, which a plain "go install" links dynamically.
func libraries(ctx context.Context, program string) ([]string, error) {
	file, err := elf.Open(program)
	if err != nil {
		return nil, fmt.Errorf("it is not a Linux program; build or copy it again (%w)", err)
	}
	defer file.Close()
	i := slices.IndexFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
	if i < 0 {
		return nil, nil
	}
	name, err := io.ReadAll(file.Progs[i].Open())
	if err != nil {
		return nil, err
	}
	needed := []string{string(bytes.TrimRight(name, "\x00"))}
	list, err := exec.CommandContext(ctx, needed[0], "--list", program).Output()
	for _, match := range libraryPath().FindAllSubmatch(list, -1) {
		needed = append(needed, string(match[1]))
	}
	return needed, err
}

// archive packs files that anyone may read and run, and folders with FolderMode. The same files give the same bytes.
func archive(files map[string][]byte, folders ...string) ([]byte, error) {
	var packed bytes.Buffer
	w := tar.NewWriter(&packed)
	for _, name := range folders {
		if err := w.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: path.Clean(name)[1:] + "/", Mode: 0o1777}); err != nil {
			return nil, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if err := w.WriteHeader(&tar.Header{Name: path.Clean(name)[1:], Mode: 0o755, Size: int64(len(files[name]))}); err != nil {
			return nil, err
		}
		if _, err := w.Write(files[name]); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return packed.Bytes(), err
}
