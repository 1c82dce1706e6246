//go:build !cgo

package main

// Without cgo there are no C threads to start.

func churnInC(int) {}
func settleInC()   {}
func mallocLoop()  { panic("this build has no malloc") }
