package main

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"realmgate/internal/testenv"
)

func TestReleasedCommandsAndFlagsAreStillThere(t *testing.T) {
	var offered []string
	var walk func(*cobra.Command)
	walk = func(cmd *cobra.Command) {
		path := cmd.CommandPath()
		offered = append(offered, path)
		for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
			flags.VisitAll(func(flag *pflag.Flag) {
				offered = append(offered, path+" --"+flag.Name+" "+flag.Value.Type())
				if flag.Shorthand != "" {
					offered = append(offered, path+" -"+flag.Shorthand+" means --"+flag.Name)
				}
				if flag.Annotations[cobra.BashCompOneRequiredFlag] == nil {
					offered = append(offered, path+" needs no --"+flag.Name)
				}
			})
		}
		for _, sub := range cmd.Commands() {
			walk(sub)
		}
	}
	walk(newRoot())
	testenv.ExpectStillOffered(t, "commands.txt", offered)
}
