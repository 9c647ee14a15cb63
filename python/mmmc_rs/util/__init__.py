"""What every stage uses: checks of arguments, wording, arrays, intervals and executors."""
