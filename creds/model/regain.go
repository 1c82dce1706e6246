package model

// Regain returns the shortest calls that take s to effective uid 0, and
// whether there are any. There are none to make if it is 0 already.
//
// It considers what the thread can do by itself. Set-ID programs are left out,
// as is the misuse of other capabilities, for which see [CapSet.Dangerous].
func (d Dialect) Regain(s State) (calls []Call, ok bool) {
	if s.UID.Effective == 0 {
		return nil, true
	}
	// In every dialect seteuid accepts uid 0 from whoever could get it by any
	// other ID call, and exec gives capabilities only to those who hold uid 0.
	// What remains is a capability that is permitted but not yet effective.
	// The tests check this against a search of all calls.
	seteuid := Call{Op: OpSeteuid}
	if _, result := d.Apply(s, seteuid); result == OK {
		return []Call{seteuid}, true
	}
	raise := Capset(s.Permitted, s.Effective|Caps(CapSetUID), s.Inheritable)
	if raised, result := d.Apply(s, raise); result == OK {
		if _, result := d.Apply(raised, seteuid); result == OK {
			return []Call{raise, seteuid}, true
		}
	}
	return nil, false
}
