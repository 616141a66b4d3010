//go:build linux && !irs_portable

package link

import (
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestCANFramesAreSentAndReceived(t *testing.T) {
	bus, err := net.InterfaceByName("vcan0")
	if err != nil {
		t.Skip("there is no virtual CAN bus vcan0:", err)
	}
	open := func() *os.File {
		fd, err := unix.Socket(unix.AF_CAN, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.CAN_RAW)
		require.NoError(t, err)
		require.NoError(t, unix.Bind(fd, &unix.SockaddrCAN{Ifindex: bus.Index}))
		file := os.NewFile(uintptr(fd), "can")
		closeLater(t, file)
		return file
	}
	frame := func(id byte, data string) string { // struct can_frame, on a little-endian machine
		f := [unix.CAN_MTU]byte{0: id, 4: byte(len(data))}
		copy(f[8:], data)
		return string(f[:])
	}
	f, w, r := setUp(t), open(), open()
	want := []string{frame(1, "one"), frame(2, "two"), frame(3, "three")}
	f.write(f.writer(w, unix.CAN_MTU), []byte(want[0]))
	f.writePackets(f.task(Endpoint{Writer: w, Size: 2 * unix.CAN_MTU, Packets: 2}), want[1:]...)
	reader := f.task(Endpoint{Reader: r, Size: 3 * unix.CAN_MTU, Packets: 3})
	var got []string
	for len(got) < len(want) {
		got = append(got, f.readPackets(reader)...)
	}
	assert.Equal(t, want, got)
}

// openTerminal returns both sides of a terminal on which a read waits for at most so many tenths of a second.
func openTerminal(t *testing.T, vtime uint8) (master, terminal *os.File) {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("there are no pseudo-terminals:", err)
	}
	require.NoError(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	require.NoError(t, err)
	fd, err := unix.Open(fmt.Sprint("/dev/pts/", number), unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	require.NoError(t, err)
	terminal = os.NewFile(uintptr(fd), "terminal")
	closeLater(t, master, terminal)
	mode, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	require.NoError(t, err)
	mode.Lflag &^= unix.ICANON | unix.ECHO
	mode.Cc[unix.VMIN], mode.Cc[unix.VTIME] = 0, vtime
	require.NoError(t, unix.IoctlSetTermios(fd, unix.TCSETS, mode))
	return master, terminal
}

func TestSilentTerminalHasNotEnded(t *testing.T) {
	for _, vtime := range []uint8{0, 1} {
		f := setUp(t)
		_, terminal := openTerminal(t, vtime)
		poller := f.task(Endpoint{Reader: terminal, Size: 8, Poll: true})
		f.expect(poller, "")
		time.Sleep(time.Duration(vtime) * 150 * ms) // for a read to find nothing
		f.expect(poller, "")

		master, terminal := openTerminal(t, vtime)
		task, data := f.reader(terminal, 8, false), make([]byte, 8)
		result := start(task, data)
		f.settle()
		_, err := master.WriteString("a")
		require.NoError(t, err)
		require.NoError(t, await(t, result).Err)
		assert.EqualValues(t, 'a', data[0])
		require.NoError(t, master.Close())
		assert.Error(t, f.run(task, data).Err, "it has hung up")
	}
}

func TestWatchedPipeHearsItsNextWriter(t *testing.T) {
	for name, wrap := range map[string]func(*os.File) io.Reader{
		"directly":        func(f *os.File) io.Reader { return f },
		"through a relay": func(f *os.File) io.Reader { return struct{ io.Reader }{f} },
	} {
		t.Run(name, func(t *testing.T) {
			f, path := setUp(t), filepath.Join(t.TempDir(), "fifo")
			require.NoError(t, unix.Mkfifo(path, 0o600))
			fifo, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
			require.NoError(t, err)
			closeLater(t, fifo)
			task, calls := f.reader(wrap(fifo), 8, false), make(chan struct{}, 1)
			for _, text := range []string{"first", "second", "third"} {
				_, err := f.read(task)
				require.Same(t, io.EOF, err)
				task.Watch(func() { calls <- struct{}{} })
				time.Sleep(2 * retryEvery)
				require.Empty(t, calls, "that end has been reported")
				require.NoError(t, os.WriteFile(path, []byte(text), 0))
				await(t, calls)
				f.expect(task, text)
			}
		})
	}
}
