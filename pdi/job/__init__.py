"""One party's whole job over a channel, whatever the rule."""
