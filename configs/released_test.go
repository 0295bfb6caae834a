package configs

import (
	"testing"

	"realmgate/internal/testenv"
)

func TestReleasedSettingsAreStillThere(t *testing.T) {
	var offered []string
	for _, k := range keys {
		if offered = append(offered, k.name); k.secret {
			offered = append(offered, k.name+"_FILE")
		}
	}
	testenv.ExpectStillOffered(t, "settings.txt", offered)
}
