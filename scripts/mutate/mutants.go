package main

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"
)

// A mutant is a source file with one check taken out.
type mutant struct {
	file   string
	line   int
	check  string
	source string
}

func (m mutant) String() string { return fmt.Sprintf("%s:%d: %s", m.file, m.line, m.check) }

// mutantsOf makes one mutant for each if, and each case of a switch with no tag,
// that returns early with something other than a nil error. The condition stays in
// the text, so that its variables are still used.
func mutantsOf(file, source string) ([]mutant, error) {
	positions := token.NewFileSet()
	tree, err := parser.ParseFile(positions, file, source, parser.SkipObjectResolution)
	if err != nil {
		return nil, err
	}
	var mutants []mutant
	for node := range ast.Preorder(tree) {
		for _, condition := range checksIn(node) {
			start, end := positions.Position(condition.Pos()), positions.Position(condition.End())
			mutated := source[:start.Offset] + "false && (" + source[start.Offset:end.Offset] + ")" + source[end.Offset:]
			upToCondition := source[start.Offset-start.Column+1 : end.Offset]
			mutants = append(mutants, mutant{file, start.Line, strings.Join(strings.Fields(upToCondition), " "), mutated})
		}
	}
	return mutants, nil
}

func checksIn(node ast.Node) (conditions []ast.Expr) {
	switch node := node.(type) {
	case *ast.IfStmt:
		if refuses(node.Body.List) && !passesErrorOn(node) {
			conditions = append(conditions, node.Cond)
		}
	case *ast.SwitchStmt:
		for _, statement := range node.Body.List {
			clause := statement.(*ast.CaseClause)
			if node.Tag == nil && refuses(clause.Body) {
				conditions = append(conditions, clause.List...)
			}
		}
	}
	return conditions
}

func refuses(body []ast.Stmt) bool {
	if len(body) == 0 {
		return false
	}
	last, ok := body[len(body)-1].(*ast.ReturnStmt)
	return ok && len(last.Results) > 0 && types.ExprString(last.Results[len(last.Results)-1]) != "nil"
}

// passesErrorOn is true of a bare `if err != nil`, which follows a call that is
// made for its value. `if err := check(); err != nil` is a check.
func passesErrorOn(s *ast.IfStmt) bool {
	return s.Init == nil && types.ExprString(s.Cond) == "err != nil"
}
