//go:build !cgo

package main

func startInC() (finish func()) { return func() {} }
