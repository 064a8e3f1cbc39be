package volume

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	loopControl = "/dev/loop-control"
	loopMajor   = 7
)

// loopDevice is the kernel's name for a loop device, such as "loop0".
type loopDevice string

func (d loopDevice) path() string { return "/dev/" + string(d) }

// attach returns a loop device that is backed by the image. The kernel frees it once it is neither open nor mounted,
// so it cannot outlive its mount, even if this process is killed.
func attach(image string) (*os.File, error) {
	backing, err := os.OpenFile(image, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer backing.Close()
	control, err := os.OpenFile(loopControl, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer control.Close()
	config := unix.LoopConfig{Fd: uint32(backing.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	for tries := 100; ; tries-- {
		number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
		if err != nil {
			return nil, fmt.Errorf("find a free loop device: %w", err)
		}
		device, err := os.OpenFile(loopDevice(fmt.Sprint("loop", number)).path(), os.O_RDWR, 0)
		if err == nil {
			if err = unix.IoctlLoopConfigure(int(device.Fd()), &config); err == nil {
				return device, nil
			}
			device.Close()
		}
		switch taken := errors.Is(err, unix.EBUSY) || errors.Is(err, unix.ENXIO); { // by another process, since it was found free
		case errors.Is(err, unix.EINVAL):
			return nil, fmt.Errorf("set up a loop device, which needs Linux 5.8 or later: %w", err)
		case !taken || tries == 0:
			return nil, fmt.Errorf("set up a loop device: %w", err)
		}
	}
}

// proveOnImage returns the device of the file system that an open file is on, if that is a loop device backed by the image.
// The answer holds while the file is open, since that keeps the file system mounted and the device bound.
func proveOnImage(file *os.File, image os.FileInfo) (loopDevice, error) {
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		return "", fmt.Errorf("find the device of %s: %w", file.Name(), err)
	}
	number := uint64(stat.Dev) //nolint:unconvert // it is narrower on some architectures
	if unix.Major(number) != loopMajor {
		return "", fmt.Errorf("%s is not on a loop device", file.Name())
	}
	link, err := os.Readlink(fmt.Sprintf("/sys/dev/block/%d:%d", loopMajor, unix.Minor(number)))
	if err != nil {
		return "", fmt.Errorf("find the device of %s: %w", file.Name(), err)
	}
	device := loopDevice(filepath.Base(link))
	status, opened, err := device.status()
	switch {
	case err != nil:
		return "", fmt.Errorf("ask %s for its image: %w", device.path(), err)
	case opened != number:
		return "", fmt.Errorf("%s is not the device that %s is on", device.path(), file.Name())
	case !isImage(status, image):
		return "", fmt.Errorf("%s is on %s, which is backed by another image", file.Name(), device.path())
	}
	return device, nil
}

// status returns the device's settings, and the number of the device that its path led to.
func (d loopDevice) status() (_ *unix.LoopInfo64, number uint64, err error) {
	device, err := os.Open(d.path())
	if err != nil {
		return nil, 0, err
	}
	defer device.Close()
	var stat unix.Stat_t
	if err := unix.Fstat(int(device.Fd()), &stat); err != nil {
		return nil, 0, err
	}
	status, err := unix.IoctlLoopGetStatus64(int(device.Fd()))
	return status, uint64(stat.Rdev), err //nolint:unconvert // it is narrower on some architectures
}

func (d loopDevice) backedBy(image os.FileInfo) bool {
	status, _, err := d.status()
	return err == nil && isImage(status, image)
}

func isImage(status *unix.LoopInfo64, image os.FileInfo) bool {
	stat, ok := image.Sys().(*syscall.Stat_t)
	return ok && status.Device == uint64(stat.Dev) && status.Inode == stat.Ino //nolint:unconvert // it is narrower on some architectures
}
