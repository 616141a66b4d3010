// Package guest tests the library on a machine that it has to itself: eight CPUs that qemu emulates,
// under Debian's kernel, with cgroup v2 and no network device. Emulation is slow and uneven, so the
// tests check behavior and never speed.
//
// They run where IRS_GUEST_KERNEL names a folder into which the kernel's package was unpacked.
// The script .ci/guest sees to that.
package guest
