"""What Windows needs in place of signals, and to keep time. Import its modules only there."""
