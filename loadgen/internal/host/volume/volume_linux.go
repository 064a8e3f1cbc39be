package volume

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"mqlab/internal/wait"
)

const (
	minBytes = 256 << 20
	maxBytes = 32 << 30
	// releaseTimeout is how long the kernel may take to let go of a file system whose users have ended.
	releaseTimeout = 5 * time.Second
)

// Check says why no volume can be made, if none can. It changes nothing.
func Check() error {
	if os.Geteuid() != 0 {
		return errors.New("it needs root, to mount a file system of its own; run mqlab with sudo")
	}
	header, capabilities := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if unix.Capget(&header, &capabilities[0]) == nil && capabilities[0].Effective&(1<<unix.CAP_SYS_ADMIN) == 0 {
		return errors.New("it needs the capability SYS_ADMIN, to mount a file system of its own; a container has that with --privileged")
	}
	if _, err := findMkfs(); err != nil {
		return err
	}
	control, err := os.OpenFile(loopControl, os.O_RDWR, 0)
	if err != nil {
		return fmt.Errorf(`it needs a loop device (%w); try "modprobe loop"`, err)
	}
	return control.Close()
}

func findMkfs() (string, error) {
	for _, candidate := range []string{"mkfs.ext4", "/usr/sbin/mkfs.ext4", "/sbin/mkfs.ext4"} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", errors.New(`it needs mkfs.ext4; install it with "sudo apt install e2fsprogs"`)
}

// Create makes and mounts a volume in a private folder, on which the caller must call Release, even after an error.
// It is one of count volumes that are in use at once, and its Folder gets the mode.
func Create(ctx context.Context, parent string, count int, mode fs.FileMode) (*Volume, error) {
	var disk unix.Statfs_t
	if err := unix.Statfs(parent, &disk); err != nil {
		return nil, fmt.Errorf("find the free space in %s: %w", parent, err)
	}
	size, err := sizeFor(int64(disk.Bavail)*int64(disk.Bsize), count) //nolint:unconvert // Bsize is narrower on 32-bit systems
	if err != nil {
		return nil, fmt.Errorf("%s %w; set TMPDIR to a folder on a larger disk", filepath.Dir(parent), err)
	}
	return CreateOfSize(ctx, parent, size, mode)
}

// CreateOfSize is Create for a volume of a given size in bytes.
func CreateOfSize(ctx context.Context, parent string, size int64, mode fs.FileMode) (*Volume, error) {
	v := &Volume{image: filepath.Join(parent, imageName), mountPoint: filepath.Join(parent, mountName)}
	if err := v.format(ctx, size); err != nil {
		return nil, err
	}
	if err := os.Mkdir(v.mountPoint, 0o700); err != nil {
		return nil, err
	}
	if err := v.mount(); err != nil {
		return nil, err
	}
	return v, errors.Join(os.Mkdir(v.Folder(), 0o700), os.Chmod(v.Folder(), mode))
}

// sizeFor gives the volumes half of the free space between them. The images are sparse, and this way a broker that fills
// its volume is told that there is no space, while the machine's disk still has some.
func sizeFor(free int64, count int) (int64, error) {
	size := min(free/2/int64(count), maxBytes) &^ (1<<20 - 1)
	if size < minBytes {
		return 0, fmt.Errorf("has %d MiB free, but %d are needed", free>>20, 2*count*minBytes>>20)
	}
	return size, nil
}

func (v *Volume) format(ctx context.Context, size int64) error {
	mkfs, err := findMkfs()
	if err != nil {
		return err
	}
	image, err := os.OpenFile(v.image, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	v.identity, err = image.Stat()
	if err = errors.Join(err, image.Truncate(size), image.Close()); err != nil {
		return err
	}
	// A sparse file reads as zeros, so neither the inode tables nor the journal need to be cleared.
	out, err := exec.CommandContext(ctx, mkfs, "-q", "-F", "-T", "default", "-m", "0",
		"-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard", v.image).CombinedOutput()
	if err != nil {
		return fmt.Errorf("mkfs.ext4: %w: %s", err, bytes.TrimSpace(out))
	}
	return nil
}

func (v *Volume) mount() error {
	device, err := attach(v.image)
	if err != nil {
		return err
	}
	defer device.Close()
	// Without noinit_itable, the kernel would clear the inode tables in the background, during the measurement.
	if err := unix.Mount(device.Name(), v.mountPoint, "ext4", unix.MS_NODEV|unix.MS_NOSUID, "noinit_itable"); err != nil {
		return fmt.Errorf("mount %s on %s: %w", device.Name(), v.mountPoint, err)
	}
	return nil
}

// Sync makes all that has been written so far survive ShutDown.
func (v *Volume) Sync() error {
	root, err := os.Open(v.mountPoint)
	if err != nil {
		return err
	}
	defer root.Close()
	return os.NewSyscallError("syncfs", unix.Syncfs(int(root.Fd())))
}

// ShutDown stops the file system at once, and writes neither its data nor its journal. Remount makes it usable again.
func (v *Volume) ShutDown() error {
	const (
		// EXT4_IOC_SHUTDOWN is _IOR('X', 125, __u32). The bits that mean _IOR depend on the architecture.
		shutdown   = unix.FS_IOC_GETFLAGS&0xe0000000 | 4<<16 | 'X'<<8 | 125
		noLogFlush = 2 // EXT4_GOING_FLAGS_NOLOGFLUSH
	)
	root, err := os.Open(v.mountPoint)
	if err != nil {
		return err
	}
	defer root.Close()
	// The request ends whichever file system the descriptor is on, which could be the machine's own.
	if err := v.CheckHolds(root); err != nil {
		return fmt.Errorf("refused to shut down a file system that mqlab did not make: %w", err)
	}
	return os.NewSyscallError("EXT4_IOC_SHUTDOWN", unix.IoctlSetPointerInt(int(root.Fd()), shutdown, noLogFlush))
}

// CheckHolds returns an error unless an open file is on this volume. The answer is valid while the file is open.
func (v *Volume) CheckHolds(file *os.File) error {
	_, err := proveOnImage(file, v.identity)
	return err
}

// Remount mounts the file system afresh, which replays its journal. Every process that used it must have ended.
func (v *Volume) Remount(ctx context.Context) error {
	device, err := v.device()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, releaseTimeout)
	defer cancel()
	_ = wait.For(ctx, func() bool {
		err = unix.Unmount(v.mountPoint, unix.UMOUNT_NOFOLLOW)
		return !errors.Is(err, unix.EBUSY)
	})
	if err != nil {
		return fmt.Errorf("unmount %s: %w", v.mountPoint, err)
	}
	// Another mount namespace may still have the old file system, and two on one image would corrupt it.
	if wait.For(ctx, func() bool { return !device.backedBy(v.identity) }) != nil {
		return fmt.Errorf("%s is still in use after it was unmounted from %s", device.path(), v.mountPoint)
	}
	return v.mount()
}

// device returns the loop device that is mounted, if it is this volume's.
func (v *Volume) device() (loopDevice, error) {
	root, err := os.OpenFile(v.mountPoint, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err != nil {
		return "", err
	}
	defer root.Close()
	return proveOnImage(root, v.identity)
}

// Release unmounts the volume in a folder, if it has one, which frees its loop device. It fails if anything else
// is mounted in that folder or below it. Otherwise the folder can then be removed.
func Release(parent string) error {
	v := &Volume{mountPoint: filepath.Join(parent, mountName)}
	var err error
	if v.identity, err = os.Lstat(filepath.Join(parent, imageName)); err == nil {
		// Detaching it would take along whatever someone has mounted inside it.
		if _, notOurs := v.device(); notOurs == nil && len(mountsWithin(v.mountPoint)) == 1 {
			if err := unix.Unmount(v.mountPoint, unix.UMOUNT_NOFOLLOW|unix.MNT_DETACH); err != nil {
				return fmt.Errorf("unmount %s: %w", v.mountPoint, err)
			}
		}
	}
	if mounts := mountsWithin(parent); len(mounts) > 0 {
		return fmt.Errorf("%s is left in place, because a file system that mqlab did not make is mounted on %s", parent, mounts[len(mounts)-1])
	}
	return nil
}
