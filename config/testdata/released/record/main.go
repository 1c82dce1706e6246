// Record prints what the parser that it is built with makes of a config, with no
// variable set and with all of them set. Further arguments, NAME=value, add to those.
//
// The .json files in the directory above hold its output when built at the release
// ea6c0e9, and those in 325bdac at that one. Never write them again with a later parser.
package main

import (
	"encoding/json"
	"log"
	"os"
	"strings"

	"github.com/stepdown-project/stepdown/config"
)

type meaning struct {
	Config                                     *config.Config
	Consistent, NoNewPrivileges, AccountGroups bool
}

func main() {
	data, err := os.ReadFile(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	meanings := map[string]*meaning{"unset": nil, "set": nil} // nil: refused
	for variables := range meanings {
		c, err := config.Parse("f.toml", data, func(name string) (string, bool) {
			value, set := map[string]string{
				"PUID": "4321", "PGID": "4322", "PG_MAJOR": "17", "HELLO_ADDRESS": "127.0.0.2",
				"REDIS_BIND": "127.0.0.3", "REDIS_PASSWORD_FILE": "/password",
			}[name]
			for _, entry := range os.Args[2:] {
				if given, found := strings.CutPrefix(entry, name+"="); found {
					value, set = given, true
				}
			}
			if variables == "unset" {
				return "", false
			}
			return value, set
		})
		if err == nil {
			meanings[variables] = &meaning{c, c.Check() == nil, c.WantsNoNewPrivileges(), c.WantsAccountGroups()}
		}
	}
	out := json.NewEncoder(os.Stdout)
	out.SetIndent("", " ")
	if err := out.Encode(meanings); err != nil {
		log.Fatal(err)
	}
}
