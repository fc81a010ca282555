"""The former name of the reading options, for commands that still use it."""

from pdi.config.reading import Reading

ReadFlags = Reading
