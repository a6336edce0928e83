"""The physical side of the tester: time, trigger wires, lamp, nest and handler."""
