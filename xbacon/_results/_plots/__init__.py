"""Drawing, from plain values on the host. Imported only when a plot is asked for."""
