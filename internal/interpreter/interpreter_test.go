package interpreter

import (
	"strings"
	"testing"
)

func TestScript(t *testing.T) {
	for command, want := range map[string]string{
		"sh /d/rc /data": "/d/rc", "bash setup /data": "setup", "bash -o pipefail /d/rc": "/d/rc", "sh -ec /d/rc": "/d/rc",
		"python3.13 -W ignore /d/x.py": "/d/x.py", "java -Xmx1g -jar app.jar /data": "app.jar", "php -d a=/data x.php": "x.php",
		"env A=1 sh /d/rc": "/d/rc", "env /d/rc": "/d/rc",
		"sh -ec true name /data": "", "python3 -m http.server /data": "", "perl -pi -e s/a/b/ /data/conf": "",
		"cat /data/key": "", "env cat /data/key": "", "sh": "", "env": "",
	} {
		if got := Script(strings.Fields(command)); got != want {
			t.Errorf("%s: got %q, want %q", command, got, want)
		}
	}
}
