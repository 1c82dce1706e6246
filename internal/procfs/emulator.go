package procfs

import "os"

// Emulated recognises qemu-user and its like, which fake /proc/self/exe but not
// its twin. They have threads of their own that no call from inside reaches.
func Emulated() bool {
	shown, err1 := os.Readlink("/proc/self/exe")
	actual, err2 := os.Readlink("/proc/thread-self/exe")
	if err2 != nil { // before Linux 3.17
		actual, err2 = os.Readlink("/proc/self/./exe")
	}
	// Without /proc, only an emulator has an answer for the first.
	differs := err2 == nil && shown != actual
	return err1 == nil && (differs || os.IsNotExist(err2))
}
