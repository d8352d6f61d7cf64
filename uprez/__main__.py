from uprez.cli import main

main()
