from saddlepath.cli import main

main()
