package creds_test

import (
	"fmt"
	"log"
	"os"

	"github.com/stepdown-project/stepdown/creds"
	"github.com/stepdown-project/stepdown/creds/model"
)

func ExampleLookup() {
	id, err := creds.Lookup("1234:5678")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id.UID, id.GID, id.Groups)

	_, err = creds.Lookup("4294967296")
	fmt.Println(err)
	// Output:
	// 1234 5678 [5678]
	// user "4294967296": IDs run from 0 to 4294967294
}

func ExampleQuery_Lookup() {
	id, err := creds.Query{User: "1234", Group: "1234", Groups: []string{"44", "29"}, Source: creds.Files}.Lookup()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(id.Groups)
	// Output: [29 44 1234]
}

// A plan shows what a drop would do, and needs no privilege.
func ExamplePlanPermanent() {
	id := creds.Identity{UID: 33, GID: 33, Groups: []creds.GID{33}}
	plan, err := creds.PlanPermanent(model.Root(), id, creds.Options{NoNewPrivs: true})
	if err != nil {
		log.Fatal(err)
	}
	for _, step := range plan.Steps() {
		fmt.Println(step.Call)
	}

	_, err = creds.PlanPermanent(model.Root(), id, creds.Options{Capabilities: model.Caps(model.CapSetUID)})
	fmt.Println(err)
	// Output:
	// setgroups(33)
	// setresgid(33,33,33)
	// setresuid(33,33,33)
	// prctl(PR_SET_NO_NEW_PRIVS,1)
	// the drop would not be permanent: seteuid(0) would work afterwards
}

func ExampleDropPermanently() {
	id, err := creds.Lookup("www-data")
	if err != nil {
		log.Fatal(err)
	}
	o := creds.Options{Capabilities: model.Caps(model.CapNetBindService), NoNewPrivs: true}
	if err := creds.DropPermanently(id, o); err != nil {
		log.Fatal(err)
	}
}

func ExampleDropTemporarily() {
	id, err := creds.Lookup("www-data")
	if err != nil {
		log.Fatal(err)
	}
	restore, err := creds.DropTemporarily(id, creds.Options{})
	if err != nil {
		log.Fatal(err)
	}
	// The kernel now checks that user's permissions, wherever a symlink leads.
	page, readErr := os.ReadFile("/var/www/index.html")
	if err := restore(); err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(page), readErr)
}
