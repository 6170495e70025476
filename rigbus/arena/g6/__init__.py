"""The G6 controller's wire protocol and rules, without I/O."""
