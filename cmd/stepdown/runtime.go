// Without these the runtime would keep cgroup files open at the descriptors that
// sockets must go to, and wake a supervisor to read them again.

//go:debug containermaxprocs=0
//go:debug updatemaxprocs=0
package main
