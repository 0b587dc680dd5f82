from abmfit.cli import main

main()
