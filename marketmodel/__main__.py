from marketmodel.cli import main

main()
