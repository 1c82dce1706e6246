package service

import (
	"fmt"
	"os"
)

// KindCreateOutput is the re-exec behind CreateInChild.
const KindCreateOutput Kind = "create-output"

type createRequest struct {
	Output Output
	Drop   Drop
	Parent int
}

// CreateInChild is Create for a launcher that is still root: a child drops, and does it.
func (o Output) CreateInChild(drop Drop) error {
	starting, err := StartSelf(KindCreateOutput, createRequest{o, drop, os.Getpid()}, Child{Files: []int{0, 1, 2}, Detached: true})
	if err != nil {
		return fmt.Errorf("cannot create the output files: %w", err)
	}
	if _, err := starting.Wait(); err != nil {
		return err
	}
	return starting.reap()
}

// RunCreateOutput carries out a request of KindCreateOutput.
func RunCreateOutput(r *Request) error {
	request, err := Receive[createRequest](r)
	if err != nil {
		return err
	}
	if err := request.Drop.applyInChild(request.Parent); err != nil {
		return err
	}
	return request.Output.Create()
}
