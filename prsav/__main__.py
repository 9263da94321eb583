from prsav.cli import main

main()
