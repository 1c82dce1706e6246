package launch

import "testing"

func TestCommandElements(t *testing.T) { playFile(t, "commands.txtar") }
func TestLayers(t *testing.T)          { playFile(t, "layers.txtar") }
func TestInputsStayOurs(t *testing.T)  { playFile(t, "inputs.txtar") }
func TestFlagsTogether(t *testing.T)   { playFile(t, "flags.txtar") }
