# A fold against a writer, in every order. Neither waits, and a reader is served at every moment.
permutation built written write served write_commits served fold served commits served
permutation built written write served fold served write_commits served commits served
permutation built written write served fold served commits served write_commits served
permutation built written fold served write served write_commits served commits served
permutation built written fold served write served commits served write_commits served
permutation built written fold served commits served write served write_commits served

# A snapshot goes on seeing the synopsis and the log that belong together, even after a vacuum.
permutation built written snapshot fold commits write write_commits maintained vacuum served snapshot_ends served
permutation built written write fold snapshot commits write_commits served snapshot_ends served
permutation built written fold write write_commits rolls_back served
