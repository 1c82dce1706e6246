package main

import (
	"reflect"
	"testing"
)

func TestTheWorstArchitectureDecides(t *testing.T) {
	absent := statement{Status: "not_affected", Justification: "vulnerable_code_not_present"}
	uncalled := statement{Status: "not_affected", Justification: "vulnerable_code_not_in_execute_path"}
	affected := statement{Status: "affected"}
	for _, tt := range []struct {
		statements []statement
		want       statement
	}{
		{[]statement{absent, affected, uncalled}, affected},
		{[]statement{affected, absent}, affected},
		{[]statement{absent, uncalled, absent}, uncalled},
	} {
		if got := worstOfEach(tt.statements); !reflect.DeepEqual(got, []statement{tt.want}) {
			t.Errorf("%+v gave %+v", tt.statements, got)
		}
	}
}
