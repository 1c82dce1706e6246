// Floor is the least that a Go launcher can do: start, and exec.
package main

import "syscall"

func main() { panic(syscall.Exec("/bin/true", []string{"/bin/true"}, syscall.Environ())) }
