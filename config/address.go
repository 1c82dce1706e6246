package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxUnixPath is the room in sockaddr_un, less the final NUL.
const maxUnixPath = 107

func (v value) address(schemes ...string) Address {
	a, err := parseAddress(v.word(), schemes)
	if err != nil {
		forms := map[string]string{
			"tcp": "tcp://HOST:PORT", "udp": "udp://HOST:PORT", "http": "http://HOST:PORT/PATH",
			"unix": "unix:///PATH", "file": "file:///PATH",
		}
		var allowed []string
		for _, scheme := range schemes {
			allowed = append(allowed, forms[scheme])
		}
		// The URL is not quoted, as it may hold a password or a token.
		v.fail(err.Error(), "use one of "+strings.Join(allowed, ", "))
	}
	return a
}

func parseAddress(text string, schemes []string) (Address, error) {
	scheme, rest, found := strings.Cut(text, "://")
	a := Address{Scheme: scheme, URL: text}
	switch {
	case !found || !slices.Contains(schemes, scheme):
		return a, errors.New("unknown kind of address")
	case scheme == "unix" && len(rest) > maxUnixPath:
		return a, fmt.Errorf("a socket's path has at most %d bytes", maxUnixPath)
	case scheme == "unix" || scheme == "file":
		a.Path = rest
		abstract := scheme == "unix" && strings.HasPrefix(rest, "@")
		if len(rest) < 2 || (rest[0] != '/' && !abstract) {
			return a, errors.New("the path is not absolute")
		}
		return a, nil
	case strings.ContainsFunc(rest, func(r rune) bool { return r <= ' ' || r > '~' }):
		// This is what keeps a path from adding lines to an HTTP request.
		return a, errors.New("spaces and characters outside ASCII must be percent-encoded")
	}

	if scheme == "http" {
		a.Path = "/"
		if end := strings.IndexAny(rest, "/?"); end >= 0 {
			rest, a.Path = rest[:end], "/"+strings.TrimPrefix(rest[end:], "/")
		}
		if !strings.Contains(rest, ":") || strings.HasSuffix(rest, "]") {
			rest += ":80"
		}
	}
	colon := strings.LastIndexByte(rest, ':')
	port, err := strconv.ParseUint(rest[colon+1:], 10, 16)
	if colon < 0 || err != nil || port == 0 {
		return a, errors.New("needs a port from 1 to 65535")
	}
	a.Port, a.Host = uint16(port), rest[:colon]
	if strings.HasPrefix(a.Host, "[") && strings.HasSuffix(a.Host, "]") {
		a.Host = a.Host[1 : len(a.Host)-1]
		if !a.IP().IsValid() || !strings.Contains(a.Host, ":") || strings.Contains(a.Host, "%") {
			return a, errors.New("not an IPv6 address without a zone")
		}
	} else if strings.ContainsAny(a.Host, ":[]@/?#") {
		return a, errors.New("the host is not a name, an IPv4 address or an [IPv6] address")
	}
	return a, nil
}

// reaches reports whether a connection to a would arrive at listener.
func (a Address) reaches(listener Address) bool {
	if a.Scheme == "unix" {
		return listener.Scheme == "unix" && a.Path == listener.Path
	}
	if a.Scheme != "tcp" || listener.Scheme != "tcp" || a.Port != listener.Port {
		return false
	}
	// A name or a wildcard on either side may well be the same address.
	specific := func(a Address) bool { return a.IP().IsValid() && !a.IP().IsUnspecified() }
	return !specific(a) || !specific(listener) || a.IP() == listener.IP()
}
