// Package watch tests stepdown --explain and stepdownctl learn as their users run them.
package watch
