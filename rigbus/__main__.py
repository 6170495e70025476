from rigbus.cli import main

main()
