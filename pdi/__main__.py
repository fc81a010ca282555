from pdi.cli.main import main

main()
