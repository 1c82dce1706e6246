package envpeers

// outer is what is set already, here and for the real readers.
var outer = map[string]string{"SET": "outer", "EMPTY": "", "HOME": "/home/app", "ODD": ` a  * $SET '"\ `}

func lookup(name string) (string, bool) {
	value, set := outer[name]
	return value, set
}

// samples must be read. The real readers say what their values are.
var samples = map[string][]string{
	"shell": {
		"# Defaults\nA=1\n\nB=\"-d $A\"   # note\n", "A=/var/lib/$SET", "A=1; export A", "export A=1 B=2", "A=horse #7",
		`A='it'\''s'`, "A=x\\\ny", "A=1 \\\n B=2", "A=«x»", "A=1 B=$A", "A=0; export A=1 B=$A", "SET=inner A=$SET", "A=1;B=2;", "SET=$SET",
		"A=$ODD", "export A=$ODD", `A="$ODD"`, "A=~/x:~:a~", "A=*", "A=a#b", "A=$", `A="5$" B=$/`, `A='$(id) ` + "`id`'", `A="\$(id) \a\\"`,
		"A=${B:-x y}${EMPTY-x}${EMPTY:-y}${SET:+z}${B+w}", `A="${B:-"x y"} ${B:-'z'} ${B:-\}}"`, "A=${B:-${EMPTY:-$SET}}", "A=${SET:?}",
		`: "${A:=1}" ${HOME:=2}`, "A=${SET:-${B:=no}}", "A=${SET:-${B?}}", "A='x\n# y'", "# note \\\nA=1",
	},
	"systemd": {
		"A=1\n; B=2\n # B=3\n", "A = two  words \t", "A=horse #7", "A=$SET ${SET} `id` %n", "A=x\\\ny", "A=x \\\n  y", `A='it'\''s'`,
		`A="x" 'y' z "w"`, `A="\n \" \\ \$"`, "A='x\ny'", "A=\"x\\\ny\"", `A=C:\dir\ `, "A=«x»", "export A=1\nB=2", "A\nB=", "A.x='\nB=1'",
		"A='open\nB=2\n", "A=1; export A", "A=1\nA=2",
	},
	"docker": {
		"A=1\n # B=2\n", `A="x" # y `, "A= x", "SET\nEMPTY\nB", "A:B=x", "A=«x»", "A=x\\\nB=$SET", ";A=1", "A=1\nA", "\ufeffA=1\r\nB=2\r\n",
	},
	"compose": {
		"A=1\n # B=2\n", "export A=1", "A: 1", "A:B=x", "A = x y # z", "A=x#y", "A= # note", "SET\nB\n", "a.b-c[0]=1", "é=1", "A=«x»",
		"A=$SET/${SET}$$SET$", "A=1\nB=$A", "SET=inner\nA=$SET", `A='$SET \' \n'`, `A="\n\t\\\"\$SET \0101 \d"`, "A='x\ny' # z", `A="x" B=y`,
		"A=${B:-x}${EMPTY-x}${EMPTY:-y}${SET:+z}${B+w}", "A=${B:-${EMPTY:-$SET}}", `A=${B:-{"x":1}}`, "A=${SET:?why}", "A=$(id) $1", "A=$ODD",
	},
}
