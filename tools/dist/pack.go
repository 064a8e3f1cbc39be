package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

type file struct {
	content    []byte
	executable bool
}

func (f file) mode() fs.FileMode {
	if f.executable {
		return 0o755
	}
	return 0o644
}

// files are an archive's, by path.
type files map[string]file

func (all files) paths() []string { return slices.Sorted(maps.Keys(all)) }

// tarGz puts the prefix before each path. It lists folders too, which dpkg needs.
func (all files) tarGz(prefix string, date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	compressor := gzip.NewWriter(&packed)
	w := tar.NewWriter(compressor)
	var err error
	add := func(name string, kind byte, f file) {
		headerErr := w.WriteHeader(&tar.Header{
			Name: name, Typeflag: kind, Mode: int64(f.mode()), Size: int64(len(f.content)), ModTime: date, Uname: "root", Gname: "root",
		})
		_, writeErr := w.Write(f.content)
		err = errors.Join(err, headerErr, writeErr)
	}
	listed := map[string]bool{}
	for _, path := range all.paths() {
		name := prefix + path
		for i := range name {
			if dir := name[:i+1]; name[i] == '/' && !listed[dir] {
				listed[dir] = true
				add(dir, tar.TypeDir, file{executable: true})
			}
		}
		add(name, tar.TypeReg, all[path])
	}
	err = errors.Join(err, w.Close(), compressor.Close())
	return packed.Bytes(), err
}

func (all files) zip(date time.Time) ([]byte, error) {
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, path := range all.paths() {
		header := &zip.FileHeader{Name: path, Method: zip.Deflate, Modified: date}
		header.SetMode(all[path].mode())
		entry, err := w.CreateHeader(header)
		if err == nil {
			_, err = entry.Write(all[path].content)
		}
		if err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return packed.Bytes(), err
}

const control = `Package: mqlab
Version: %s
Architecture: %s
Maintainer: the mqlab authors
Installed-Size: %d
Suggests: docker.io | docker-ce, mosquitto, nats-server, rabbitmq-server
Section: net
Priority: optional
Description: measure MQTT and AMQP brokers, and say how sure the answer is
 mqlab starts a message broker, loads it, samples its CPU, memory and network,
 repeats, and reports each figure with its confidence interval. It compares
 brokers and builds, and has a broker of its own.
`

// debianPackage follows deb(5): an ar archive of the format's version, the control files and the data.
func (r *release) debianPackage(arch string, program file, manual files) ([]byte, error) {
	data := files{
		"usr/bin/mqlab": program,
		"usr/share/bash-completion/completions/mqlab":    r.completions["completions/mqlab.bash"],
		"usr/share/zsh/vendor-completions/_mqlab":        r.completions["completions/mqlab.zsh"],
		"usr/share/fish/vendor_completions.d/mqlab.fish": r.completions["completions/mqlab.fish"],
	}
	for path, f := range manual {
		if path == "LICENSE" {
			path = "copyright"
		}
		data["usr/share/doc/mqlab/"+path] = f
	}
	var sums []byte
	var kibibytes int
	for _, path := range data.paths() {
		sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(data[path].content), path)
		kibibytes += (len(data[path].content) + 1023) / 1024
	}
	controlTar, controlErr := files{
		"control": {content: fmt.Appendf(nil, control, debianVersion(r.version), arch, kibibytes)},
		"md5sums": {content: sums},
	}.tarGz("./", r.date)
	dataTar, dataErr := data.tarGz("./", r.date)
	deb := []byte("!<arch>\n")
	members := [][]byte{[]byte("2.0\n"), controlTar, dataTar}
	for i, name := range []string{"debian-binary", "control.tar.gz", "data.tar.gz"} {
		deb = fmt.Appendf(deb, "%-16s%-12d%-6d%-6d%-8s%-10d`\n%s", name, r.date.Unix(), 0, 0, "100644", len(members[i]), members[i])
		if len(deb)%2 == 1 {
			deb = append(deb, '\n')
		}
	}
	return deb, errors.Join(controlErr, dataErr)
}

var preRelease = regexp.MustCompile(`-(alpha|beta|rc|pre)`)

// debianVersion sorts a pre-release before its release, and later commits after. A hyphen would begin a Debian revision.
func debianVersion(version string) string {
	return strings.ReplaceAll(preRelease.ReplaceAllString(version, "~$1"), "-", "+")
}
