from gasjax.cli.main import main

main()
