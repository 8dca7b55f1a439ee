"""Three ways to turn a plan and a chunk into sums: cuda, native and numpy."""
