package config

import (
	"github.com/stepdown-project/stepdown/internal/envfile"
)

const commandExample = `["program", "argument"]; no shell splits it`

// placeholder is the element of a command that the user's arguments replace.
const placeholder = "${@}"

// command reads a command that the user's arguments do not reach.
func (v value) command() []string {
	var words []string
	for i, element := range v.allElements(commandExample) {
		words = append(words, element.commandElement(i)...)
	}
	return v.program(words)
}

// commandWithArguments returns a command without its placeholder, and the index
// at which that stood, or 0. The index is kept apart from the words so that
// neither $${@} nor a variable's value can pass for a placeholder.
func (v value) commandWithArguments() (words []string, at int) {
	for i, element := range v.allElements(commandExample) {
		text, _ := element.raw.(string)
		switch {
		case text != placeholder:
			words = append(words, element.commandElement(i)...)
		case i == 0:
			element.fail(placeholder+" cannot be the program", `write it like ["program", "${@}"]`)
		case at != 0:
			element.fail(placeholder+" is given twice", "keep one of the two")
		default:
			at = len(words)
		}
	}
	return v.program(words), at
}

// commandElement returns the words that one element of a command stands for.
func (v value) commandElement(index int) []string {
	switch {
	case index == 0 && v.isTable():
		v.fail("the program cannot be { words } or { args }", `start with its name, as in ["java", { words = "JAVA_OPTS" }]`)
		return nil
	case index == 0:
		return []string{v.text()}
	case v.isTable():
		return conditional(readCommandTable)(v.table())
	}
	return []string{v.argument()}
}

// argument lets a word that Lint cannot expand stand as it was written.
func (v value) argument() string {
	if v.deferred() {
		return v.withoutNUL(v.verbatim())
	}
	return v.text()
}

func readCommandTable(t *table) (words []string) {
	t.with("args", func(v value) {
		for _, element := range v.allElements(`["--debug"]`) {
			words = append(words, element.argument())
		}
	})
	t.with("words", func(v value) { words = []string{wordsMarker + v.variableName()} })
	t.needOneOf("args", "words")
	return words
}

// variableName does not quote the text: "${NAME}" for "NAME" is an easy slip.
func (v value) variableName() string {
	name := v.verbatim()
	if !envfile.ValidName(name) {
		v.fail("is not a variable name", `write the name with no ${ } around it, as in { words = "JAVA_OPTS" }`)
	}
	return name
}

// program requires that the words of a command start with one.
func (v value) program(words []string) []string {
	if elements := v.allElements(commandExample); len(elements) > 0 {
		v = elements[0] // on an earlier line, this fault would hide its own cause
	}
	if len(words) == 0 || words[0] == "" {
		v.fail("names no program", `write it like ["program", "argument"]`)
	}
	return words
}
