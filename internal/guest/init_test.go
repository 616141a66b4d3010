//go:build linux && amd64 && !irs_portable

package guest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// insideEnv is set for every process in the guest but the first.
const insideEnv = "IRS_GUEST_INSIDE"

const cgroups = "/sys/fs/cgroup"

// modules are the kernel's modules that the guest loads, in this order.
var modules = []string{"can", "can-raw", "can-dev", "vcan"}

func TestMain(m *testing.M) {
	if os.Getpid() != 1 || os.Args[0] != "/init" {
		os.Exit(m.Run())
	}
	if err := runAsInit(); err != nil {
		fmt.Println("guest:", err)
	} else {
		fmt.Println(passed)
	}
	_ = unix.IoctlSetInt(1, unix.TCSBRK, 1) // waits until the console has sent everything
	_ = unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
}

// runAsInit is the life of the guest's first process.
func runAsInit() error {
	if err := errors.Join(mountAll(), loadModules(), addDevice("vcan0", "vcan")); err != nil {
		return err
	}
	selected, err := os.ReadFile("/run")
	if err != nil {
		return err
	}
	tests := exec.Command("/init", "-test.v", "-test.run", string(selected))
	tests.Env, tests.Stdout, tests.Stderr = []string{insideEnv + "=1"}, os.Stdout, os.Stderr
	return tests.Run()
}

func mountAll() (err error) {
	for _, m := range [][2]string{{"proc", "/proc"}, {"sysfs", "/sys"}, {"cgroup2", cgroups}, {"devtmpfs", "/dev"}, {"tmpfs", "/tmp"}} {
		err = errors.Join(err, os.MkdirAll(m[1], 0o755), unix.Mount(m[0], m[1], m[0], 0, ""))
	}
	return errors.Join(err, os.WriteFile(cgroups+"/cgroup.subtree_control", []byte("+cpu +cpuset +pids"), 0))
}

func loadModules() error {
	for _, name := range modules {
		paths, _ := filepath.Glob("/" + name + ".ko*")
		if len(paths) == 0 {
			return fmt.Errorf("the kernel has no module %s", name)
		}
		flags := 0
		if !strings.HasSuffix(paths[0], ".ko") {
			flags = unix.MODULE_INIT_COMPRESSED_FILE
		}
		f, err := os.Open(paths[0])
		if err == nil {
			err = errors.Join(unix.FinitModule(int(f.Fd()), "", flags), f.Close())
		}
		if err != nil {
			return fmt.Errorf("module %s: %w", name, err)
		}
	}
	return nil
}

// addDevice does what "ip link add NAME up type KIND" does; see rtnetlink(7).
func addDevice(name, kind string) error {
	encode := func(v any) []byte {
		b, _ := binary.Append(nil, binary.NativeEndian, v)
		return b
	}
	attribute := func(kind uint16, value []byte) []byte {
		return slices.Concat(encode(unix.RtAttr{Len: uint16(unix.SizeofRtAttr + len(value)), Type: kind}), value, make([]byte, -len(value)&3))
	}
	body := slices.Concat(encode(unix.IfInfomsg{Flags: unix.IFF_UP, Change: unix.IFF_UP}),
		attribute(unix.IFLA_IFNAME, []byte(name+"\x00")), attribute(unix.IFLA_LINKINFO, attribute(unix.IFLA_INFO_KIND, []byte(kind))))
	header := encode(unix.NlMsghdr{Len: uint32(unix.SizeofNlMsghdr + len(body)), Type: unix.RTM_NEWLINK, Flags: unix.NLM_F_REQUEST | unix.NLM_F_CREATE})

	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, slices.Concat(header, body)); err != nil {
		return err
	}
	_, err = os.Stat("/sys/class/net/" + name)
	return err
}
