package launcher

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/stepdown-project/stepdown/config"
	"github.com/stepdown-project/stepdown/internal/fault"
	"github.com/stepdown-project/stepdown/launcher/internal/group/status"
	"github.com/stepdown-project/stepdown/launcher/internal/identity"
	"github.com/stepdown-project/stepdown/launcher/internal/report"
	"github.com/stepdown-project/stepdown/launcher/internal/start"
)

// unhealthy is the one failure that a HEALTHCHECK may exit with.
const unhealthy = 1

// Status asks the running launch of a config how it is doing, and writes the answer.
// It returns 0 if every service that is not optional is ready and healthy, and else 1.
// It reads no secret, and changes nothing.
func Status(cfg *config.Config, asJSON bool, w io.Writer) (exit int, err error) {
	answer, err := askStatus(cfg)
	switch {
	case err != nil:
	case asJSON:
		err = writeJSON(w, answer)
	default:
		err = answer.WriteTable(w)
	}
	if err != nil || !answer.Healthy() {
		return unhealthy, fault.Exit(err, unhealthy)
	}
	return 0, nil
}

func askStatus(cfg *config.Config) (status.Report, error) {
	address, err := statusAddress(cfg)
	if err != nil {
		return status.Report{}, err
	}
	answer, err := status.Ask(address, func(server unix.Ucred) error { return believe(server, cfg) })
	notRunning := errors.Is(err, status.ErrNotRunning)
	switch {
	case notRunning && (cfg.Supervise == nil || !cfg.Supervise.Status):
		err = fault.Hint(errors.New("it does not ask for a status socket"), "set status = true under [supervise]")
	case notRunning:
		err = fault.Hint(errors.New("it is not running here, or its hooks have not ended"), "give --status the launch's first -f, in the same container")
	}
	if err != nil {
		return answer, fmt.Errorf("cannot get the status of %s: %w", cfg.FileName(), err)
	}
	return answer, nil
}

func statusAddress(cfg *config.Config) (string, error) {
	file, err := filepath.Abs(cfg.FileName())
	if err != nil {
		return "", fmt.Errorf("cannot name the status socket: %w", err)
	}
	return status.Address(file), nil
}

// believe accepts a server that is root or the service's user. Where `docker run
// --user` has chosen that user, it is ours or that of PID 1.
func believe(server unix.Ucred, cfg *config.Config) error {
	ours := os.Geteuid()
	if server.Uid == 0 || int(server.Uid) == ours || server.Pid == 1 {
		return nil
	}
	if ours != 0 {
		return fmt.Errorf("only root and uid %d may ask", server.Uid)
	}
	var remarks report.Remarks // the launch has shown them
	facts, err := start.Observe(start.Options{Preview: true}, &remarks)
	if err != nil {
		return err
	}
	user, err := identity.Plan(cfg, &facts, &remarks)
	if err != nil {
		return err
	}
	if server.Uid != uint32(user.UID) {
		return fault.Hint(fmt.Errorf("uid %d answers, and the config's user is uid %d", server.Uid, user.UID),
			"if that is the launch, ask as that uid")
	}
	return nil
}
