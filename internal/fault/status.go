package fault

import "errors"

// HasStatus reports whether an exit status has been attached to err.
func HasStatus(err error) bool {
	_, ok := errors.AsType[withStatus](err)
	return ok
}
