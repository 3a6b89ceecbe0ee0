"""What is behind `spinwell run`: survey files, scripts, their dry run and their progress."""
